// Makes room once, and then looks after the jobs that it dumped until all are back. It is a watcher with another policy.
import { Failure, toFailure } from '../../errors.ts';
import { type Candidate, findLackOfRoom, type Order, proposeFor, type RoomPlan } from '../../operations/room.ts';
import type { WakeRequest } from '../../operations/wake/triggers.ts';
import { Vigil } from '../../operations/wake/vigil.ts';
import type { DumpCause } from '../../operations/watch-events.ts';
import type { JobKind } from '../../processes/proposal.ts';
import { sum } from '../../text/figures.ts';
import { nameOf } from '../../text/names.ts';
import { type Log, subjectOf } from '../executor.ts';
import { GpuJobs } from '../gpu-jobs.ts';
import { IdleChecks } from '../idle/idle-checks.ts';
import { ANSWER_MS } from '../jupyter/answers.ts';
import { AWAITING_SERVER } from '../jupyter/inquiry.ts';
import { LiveExecutor } from '../live-executor.ts';
import { guessStartMs, Pacer } from '../pacer.ts';
import { PatternJudge } from '../pattern-judge.ts';
import { describeGpuLack, describeGpuWait } from '../policy/gpu.ts';
import type { Job } from '../policy/job.ts';
import { MAX_CHILDREN } from '../policy/projection.ts';
import type { Settings } from '../settings.ts';
import { Tracker } from '../tracker.ts';
import type { Lacks } from './need.ts';
import { Survey } from './survey.ts';

const CAUSES: Readonly<Record<JobKind, DumpCause>> = {
  paused: 'need',
  stopped: 'stopped',
  idle: 'idle',
  working: 'need',
};
/** A dump may be called off, or go on without one process. A job that keeps doing so is left alone. */
const MAX_TRIES = 3;
/** For the first inspections of the jobs, which may restart their idle time. */
const SETTLING_MS = 500;
const AT_END: WakeRequest = { cause: 'exit', reason: 'the room is no longer needed' };

export class Keeper {
  readonly gpus: GpuJobs;
  private readonly pacer = new Pacer(guessStartMs());
  private readonly idleChecks: IdleChecks;
  private readonly executor: LiveExecutor;
  private readonly tracker: Tracker;
  private readonly survey: Survey;
  private readonly vigil = new Vigil();
  /** By PID, since a job of several processes may be formed anew. */
  private readonly tries = new Map<number, number>();
  private readonly poolsOf = new Map<Job, readonly string[]>();
  /** The GPU jobs whose wait for room has been told, and those that have been tried since the stop. */
  private readonly told = new Set<Job>();
  private readonly triedAtEnd = new Set<Job>();
  private isChoosing = true;
  private isStopping = false;

  constructor(
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    const warn = (_topic: string, reason: string): void => log({ event: 'warning', reason, message: reason });
    // The plan says why a quiet job is not idle.
    this.idleChecks = new IdleChecks(settings, () => {});
    this.executor = new LiveExecutor(
      { storage: { ...settings.storage, stopsWithWatcher: true } },
      this.pacer,
      this.idleChecks,
      log,
    );
    this.tracker = new Tracker(settings, (job) => this.executor.forget(job), new PatternJudge(warn));
    this.gpus = new GpuJobs(settings, this.tracker);
    this.survey = new Survey(settings.policy, this.tracker, this.idleChecks, this.pacer);
    this.tracker.update(performance.now(), Number.POSITIVE_INFINITY);
  }

  /** From now on it dumps nothing, and brings every job back. */
  stop(): void {
    this.isStopping = true;
    this.executor.cancelDumps();
    this.vigil.wake();
  }

  /**
   * Watches the jobs for as long as it takes to tell which are idle. With `mayEndEarly`, it ends as soon as the stopped and
   * idle ones are enough.
   */
  async plan(need: Lacks, mayEndEarly: boolean): Promise<RoomPlan> {
    await this.gpus.refresh();
    if (need.findLacks(() => 0).length === 0) return { lacks: [], candidates: [], spared: [] };
    const isEnough = async (): Promise<boolean> => {
      const plan = await this.readPlan(need);
      const { takes, lacks } = proposeFor(plan);
      return mayEndEarly && lacks.length === 0 && takes.every(({ job }) => job.kind !== 'working');
    };
    await this.observe(isEnough);
    return this.readPlan(need);
  }

  /** One job at a time, so that each dump is sized by what the earlier ones really gave. */
  async makeRoom(need: Lacks): Promise<void> {
    for (let plan = await this.plan(need, true); plan.lacks.length > 0; ) {
      const [take] = proposeFor(plan).takes;
      const failure = findLackOfRoom(plan);
      if (failure || !take) throw failure;
      const { job, bytes } = take;
      const wantedBytes = bytes + need.marginBytes;
      const isCalledOff = await this.dump(job, wantedBytes < job.bytes ? wantedBytes : undefined);
      plan = await (isCalledOff ? this.plan(need, true) : this.readPlan(need));
    }
  }

  /** Dumps just these jobs, except any that has gone back to work since the user saw it. */
  async carryOut(orders: readonly Order[]): Promise<void> {
    const find = async ({ pid, startTicks }: Order): Promise<Candidate | undefined> => {
      const job = this.tracker.find(pid);
      const isSame = job?.members.some(({ target }) => target.pid === pid && target.startTicks === startTicks);
      return (await this.survey.read((other) => other === job && isSame === true && this.isOpen(other))).candidates[0];
    };
    await this.observe(async () => {
      for (const order of orders) if (order.kind === 'idle' && (await find(order))?.kind === 'working') return false;
      return true;
    });
    const calledOff: Order[] = [];
    for (const order of orders) {
      const job = await find(order);
      const leave = (message: string): void => this.log({ event: 'warning', pid: order.pid, message });
      if (!job) leave(`${order.pid} has ended, or can't be dumped now`);
      else if (job.kind === 'working' && order.kind !== 'working')
        leave(`${nameOf(job)} is no longer ${order.kind}, and was left running`);
      else if (job.kind !== 'paused' && (await this.dump(job, job.isWholeOnly ? undefined : order.bytes)))
        calledOff.push(order);
    }
    if (calledOff.length > 0) await this.carryOut(calledOff);
  }

  /** Until every job is back, or has ended. `onStuck` hears when a stop leaves only jobs whose restore has failed. */
  async keep(onStuck: () => void): Promise<void> {
    this.isChoosing = false;
    for (this.look(); this.away.length > 0 || this.vigil.underWay.size > 0; this.look()) {
      const now = performance.now();
      const isStuck = (job: Job): boolean => job.retryAt > now || describeGpuLack(job) !== undefined;
      if (this.isStopping && this.vigil.underWay.size === 0 && this.away.every(isStuck)) onStuck();
      await this.sleep();
    }
  }

  private get away(): Job[] {
    return this.tracker.jobs.filter(({ phase }) => phase !== 'running');
  }

  /** `isEnough` is asked at the start, and again after one idle time. */
  private async observe(isEnough: () => Promise<boolean>): Promise<void> {
    const { minSizeBytes } = this.settings.policy;
    const idleForMs = this.settings.selection.rules[0]?.idleForMs ?? 0;
    this.look();
    const startedAt = performance.now();
    if (await isEnough()) return;
    const watchWhile = async (goesOn: (now: number) => boolean): Promise<void> => {
      while (goesOn(performance.now())) {
        await this.sleep(idleForMs / 16);
        this.checkNotStopped();
        this.look();
      }
    };
    await watchWhile((now) => now - startedAt < idleForMs + SETTLING_MS);
    if (await isEnough()) return;
    // A timer shows that it is only a tick when it is set again, and the job's idle time starts from then.
    const mayBeIdle = (job: Job, now: number): boolean =>
      !job.isStopped && job.ownBytes >= minSizeBytes && job.idleMs(now) < idleForMs;
    const lastWorkAt = performance.now();
    await watchWhile((now) =>
      this.tracker.jobs.some((job) => mayBeIdle(job, now) && now - job.idleMs(now) < lastWorkAt),
    );
    const isAwaited = (job: Job): boolean => this.idleChecks.obstacleOf(job) === AWAITING_SERVER;
    const askedAt = performance.now();
    await watchWhile((now) => now - askedAt < ANSWER_MS && this.tracker.jobs.some(isAwaited));
  }

  private isOpen(job: Job): boolean {
    return job.phase === 'dumped' || (this.tries.get(job.target.pid) ?? 0) < MAX_TRIES;
  }

  private async readPlan(need: Lacks): Promise<RoomPlan> {
    await this.gpus.refresh();
    const jobs = await this.survey.read((job) => this.isOpen(job));
    const freedIn = (pool: string): number =>
      sum(this.away, (job) =>
        job.phase === 'dumped' && this.poolsOf.get(job)?.includes(pool) ? (job.gpu?.bytes ?? job.ownBytes) : 0,
      );
    return { ...jobs, lacks: need.findLacks(freedIn) };
  }

  private checkNotStopped(): void {
    if (this.isStopping) throw new Failure('cancelled', 'cancelled');
  }

  /** Resolves to whether it was called off, which starts the job's idle time again. */
  private async dump({ pid, kind, pools }: Candidate, bytes: number | undefined): Promise<boolean> {
    this.checkNotStopped();
    const job = this.tracker.find(pid);
    this.tries.set(pid, (this.tries.get(pid) ?? 0) + 1);
    if (!job) return false;
    const cause = CAUSES[kind];
    this.poolsOf.set(job, pools);
    this.log({ event: 'dump', ...subjectOf(job), cause, message: `Dumping ${job.title}, which is ${kind}` });
    const dumping = this.vigil.track(this.executor.dump(job, cause, bytes && Math.ceil(bytes)));
    while (this.vigil.underWay.has(dumping)) {
      await this.sleep();
      this.look();
    }
    // A job that is called for after this has shown that it is needed.
    if (job.phase !== 'running') this.tries.set(pid, MAX_TRIES);
    this.checkNotStopped();
    return job.phase === 'running' && job.retryAt <= performance.now();
  }

  private look(): void {
    try {
      const now = performance.now();
      this.tracker.update(now);
      this.executor.listen();
      this.gpus.update(now);
      const { jobs } = this.tracker;
      this.pacer.plan({ jobs, pools: [] }, this.settings.selection.rules);
      this.idleChecks.update(this.isChoosing ? jobs : [], now);
    } catch (error) {
      // Jobs may be waiting for this process, so it outlasts whatever it can.
      const { message } = toFailure(error);
      this.log({ event: 'warning', reason: message, message });
    }
    this.restoreDue();
  }

  /** At the end they go one at a time, so that each is judged by the room that the last has left. */
  private restoreDue(): void {
    const due = this.away.filter((job) => job.phase === 'dumped' && job.retryAt <= performance.now());
    for (const job of due.sort((a, b) => Number(a.isStopped) - Number(b.isStopped))) {
      const call = job.isStopped || this.vigil.underWay.size >= MAX_CHILDREN ? undefined : job.wakeRequest;
      const request = call ?? (this.isStopping && this.vigil.underWay.size === 0 ? AT_END : undefined);
      if (!request || this.waitsForGpu(job)) continue;
      this.log({ event: 'restore', ...subjectOf(job), ...request, message: `Waking ${job.title}: ${request.reason}` });
      this.vigil.track(this.executor.restore(job, request.cause));
    }
  }

  /** After a stop each gets one try, as the reading may be from before the command ended. */
  private waitsForGpu(job: Job): boolean {
    const lack = describeGpuLack(job);
    if (this.isStopping && !this.triedAtEnd.has(job)) {
      this.triedAtEnd.add(job);
      return false;
    }
    if (lack && job.wakeRequest && !this.told.has(job)) {
      this.told.add(job);
      this.log({ event: 'warning', ...subjectOf(job), message: describeGpuWait(job, lack) });
    }
    return lack !== undefined;
  }

  private async sleep(mostMs = Number.POSITIVE_INFINITY): Promise<void> {
    const hasNews = (): boolean => this.tracker.hasAnyStirred(performance.now()) || this.executor.isAnyDue();
    await this.vigil.sleep(Math.min(this.pacer.pace.tickMs, mostMs), this.executor.inputs, hasNews);
  }
}
