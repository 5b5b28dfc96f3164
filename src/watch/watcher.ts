// The loop: look, ask the policy, act, sleep.
import { setTimeout as delay } from 'node:timers/promises';
import { Standby } from '../client/standby.ts';
import { toFailure } from '../errors.ts';
import { Vigil } from '../operations/wake/vigil.ts';
import { checkLock } from '../proc/locked-files.ts';
import { isAlive } from '../proc/target.ts';
import type { Process } from '../processes/process.ts';
import { sum } from '../text/figures.ts';
import { formatBytes } from '../text/sizes.ts';
import { awaitStore } from './await-store.ts';
import { DryRun } from './dry-run.ts';
import { type Executor, type Log, subjectOf } from './executor.ts';
import { GpuJobs } from './gpu-jobs.ts';
import { IdleChecks } from './idle/idle-checks.ts';
import { LazyFreeCounts } from './lazy-free.ts';
import { LiveExecutor } from './live-executor.ts';
import type { Observer } from './observer.ts';
import { OtherGrowth } from './other-growth.ts';
import { guessStartMs, Pacer } from './pacer.ts';
import { PatternJudge } from './pattern-judge.ts';
import { decide } from './policy/decide.ts';
import type { Job } from './policy/job.ts';
import type { Decision, Pool, World } from './policy/world.ts';
import { Pools } from './pools.ts';
import type { Settings } from './settings.ts';
import { Tracker } from './tracker.ts';
import { Watchdogs } from './watchdogs.ts';

const ADOPT_MS = 10_000;
const REPEAT_WARNING_MS = 600_000;
/** The share of the machine that may go to processes that aren't being followed, before all are looked at. */
const UNSEEN_SHARE = 0.01;
const STUCK_RETRY_MS = 2000;
const HURRY_MS = 1000;
/** A restore at the end may cross the watcher's line, but leaves this share of a pool free. */
const PARTING_SHARE = 0.02;
/** At the end, the dumps that are called off get this long before the other jobs are restored. */
const CALL_OFF_MS = 300;
/** The next standby is started once the dumps and restores under way have ended, or have run this long. */
const BRIEF_MS = 1000;

function describePart({ phase }: Job, bytes: number | undefined): string {
  if (bytes === undefined) return phase === 'dumped' ? '; taking the rest' : '';
  return `; taking ${formatBytes(bytes)}${phase === 'dumped' ? ' more' : ''}`;
}

/** Only one of a file's is worth naming. */
const ruleOf = ({ rule }: Job): { rule?: string } => (rule?.line === undefined ? {} : { rule: rule.title });

export class Watcher {
  private readonly pacer = new Pacer(guessStartMs());
  private readonly executor: Executor;
  private readonly tracker: Tracker;
  private readonly pools: Pools;
  private readonly gpus: GpuJobs;
  private readonly idleChecks: IdleChecks;
  private readonly lazyFree = new LazyFreeCounts();
  private readonly otherGrowth = new OtherGrowth();
  private readonly watchdogs = new Watchdogs();
  private readonly vigil = new Vigil();
  private readonly standby = new Standby();
  private readonly warnedAt = new Map<string, number>();
  private askStoreAt = Number.POSITIVE_INFINITY;
  private hasStoreAnswered = true;
  private hurriedAt = 0;
  private accountedBytes = 0;
  private isStopping = false;
  /** Of the latest dump or restore. */
  private begunAt = 0;

  constructor(
    private readonly settings: Settings,
    private readonly log: Log,
    private readonly observer?: Observer,
  ) {
    this.idleChecks = new IdleChecks(settings, (topic, reason, job) => this.warn(topic, reason, job));
    this.executor = settings.isDryRun
      ? new DryRun()
      : new LiveExecutor(settings, this.pacer, this.idleChecks, log, this.standby);
    // The first update comes before the event that must be first in the log.
    const judge = new PatternJudge((topic, reason) => queueMicrotask(() => this.warn(topic, reason)));
    this.tracker = new Tracker(settings, (job) => this.executor.forget(job), judge);
    this.pools = new Pools(settings);
    this.gpus = new GpuJobs(settings, this.tracker);
    this.tracker.update(performance.now(), Number.POSITIVE_INFINITY);
    observer?.open({
      settings,
      tracker: this.tracker,
      gpus: this.gpus,
      obstacleOf: (job) => this.idleChecks.obstacleOf(job),
      sizes: () => this.executor.sizes(),
      lookNow: () => this.vigil.wake(),
    });
  }

  /** Until `stop`, or until the named processes have all ended. Returns the jobs that it had to leave dumped. */
  async run(): Promise<Job[]> {
    using _standby = this.standby;
    using _gpus = this.gpus;
    // A round that starts again must not lose its lines in the log.
    const unlogged = new Set<Job>();
    while (!this.isStopping) {
      try {
        const { selection } = this.settings;
        const decisions = decide(this.look(), this.settings.policy);
        // Holds first: all else takes a while.
        for (const job of await this.executor.holdOnly(this.jobsOf(decisions, 'hold'))) unlogged.add(job);
        if ((await this.isMisinformed(decisions)) || selection !== this.settings.selection) continue;
        if (this.split(decisions)) continue;
        this.act(decisions, unlogged);
        unlogged.clear();
      } catch (error) {
        // Jobs may be waiting for this watcher, so it outlasts whatever it can.
        const { message } = toFailure(error);
        this.warn(message, `the watcher is in trouble, and goes on: ${message}`);
        await this.executor.holdOnly([]);
      }
      if (this.tracker.jobs.length === 0 && this.settings.selection.processes?.some(isAlive) === false) break;
      await this.sleep();
    }
    return await this.finish();
  }

  stop(): void {
    this.isStopping = true;
    this.vigil.wake();
  }

  /** Puts other settings in force, for the jobs that it has too. */
  change(settings: Settings): void {
    Object.assign(this.settings, settings);
    this.tracker.chooseAgain();
    this.pools.forgetPressure();
    this.vigil.wake();
  }

  private look(): World {
    const now = performance.now();
    this.tracker.update(now);
    this.adopt(now);
    this.executor.listen();
    this.gpus.update(now);
    if (this.gpus.problem) this.warn('gpus', `the GPUs can't be read: ${this.gpus.problem}`);
    const { jobs } = this.tracker;
    this.observer?.see(jobs, now);
    const pools = this.executor.adjust(this.otherGrowth.add(this.pools.read(this.tracker, now), jobs, now), jobs);
    this.noticeUnseenGrowth(pools, jobs, now);
    this.pacer.plan({ jobs, pools }, this.settings.selection.rules);
    this.idleChecks.update(jobs, now);
    return { now, jobs, pools, pace: this.pacer.pace };
  }

  /** Takes over the dumps of watchers that have ended: at the start, and then at times, once the store has answered. */
  private adopt(now: number): void {
    if (now >= this.askStoreAt) {
      this.askStoreAt = Number.POSITIVE_INFINITY;
      void awaitStore().then(() => {
        this.hasStoreAnswered = true;
        this.vigil.wake();
      });
    }
    if (!this.hasStoreAnswered) return;
    this.hasStoreAnswered = false;
    this.askStoreAt = now + ADOPT_MS;
    if (!this.executor.adopt(this.tracker, this.gpus)) return;
    this.tracker.hurry();
    this.tracker.update(now, Number.POSITIVE_INFINITY);
  }

  /** What is spare and what the known jobs hold add up to less, when a small process has started to grow. */
  private noticeUnseenGrowth(pools: readonly Pool[], jobs: readonly Job[], now: number): void {
    const machine = pools.findLast(({ kind }) => kind === 'memory');
    const bytes = (machine?.spareBytes ?? 0) + sum(jobs, (job) => job.rssBytes);
    const yardstick = this.settings.policy.isNarrowed ? machine : pools[0];
    const isDue = now - this.hurriedAt >= HURRY_MS;
    const hasGrown = isDue && this.accountedBytes - bytes > UNSEEN_SHARE * (yardstick?.sizeBytes ?? 0);
    if (hasGrown) {
      this.tracker.hurry();
      this.hurriedAt = now;
    }
    if (hasGrown || bytes > this.accountedBytes) this.accountedBytes = bytes;
  }

  private jobsOf(decisions: readonly Decision[], action: 'dump' | 'hold' | 'split'): Job[] {
    return [...new Set(decisions.flatMap((one) => (one.action === action && this.tracker.find(one.pid)) || []))];
  }

  private async isMisinformed(decisions: readonly Decision[]): Promise<boolean> {
    const processesOf = (jobs: readonly Job[]): Process[] => jobs.flatMap((job) => this.tracker.processesOf(job));
    const chosen = [...this.jobsOf(decisions, 'dump'), ...this.jobsOf(decisions, 'split')];
    const victims = chosen.filter(({ phase }) => phase === 'running');
    if (victims.filter((job) => this.putOffIfStuck(job)).length > 0) return true;
    if (this.gpus.discover(victims)) return true;
    if (this.tracker.doubtsChoice(victims) || this.tracker.correct(victims, performance.now())) return true;
    if ((await Promise.all(victims.map((job) => this.spareIfWatched(job)))).includes(true)) return true;
    return this.lazyFree.correct(processesOf(victims), processesOf(this.tracker.jobs));
  }

  /** Its dump would wait for it, and keep another job's from starting. */
  private putOffIfStuck(job: Job): boolean {
    try {
      for (const { tid } of this.tracker.processesOf(job)) checkLock(tid);
      return false;
    } catch (error) {
      job.retryAt = performance.now() + STUCK_RETRY_MS;
      this.warn(`stuck ${job.target.pid}`, `${job.title} can't be dumped for now: ${toFailure(error).message}`, job);
      return true;
    }
  }

  private async spareIfWatched(job: Job): Promise<boolean> {
    const reprieve = await this.watchdogs.check(this.tracker.processesOf(job).map(({ tid }) => tid));
    if (!reprieve) return false;
    job.retryAt = performance.now() + reprieve.forMs;
    this.warn(`${job.target.pid} ${reprieve.reason}`, `${job.title} is left alone: ${reprieve.reason}`, job);
    return true;
  }

  /** Returns whether there are now other jobs to choose from. */
  private split(decisions: readonly Decision[]): boolean {
    const splits = decisions.filter((decision) => decision.action === 'split');
    for (const { pid, reason } of splits) {
      const job = this.tracker.find(pid);
      if (!job) continue;
      this.warn(`split ${pid}`, `${reason}, so ${job.title} will be dumped one by one`);
      for (const member of job.members) member.setApart(performance.now());
    }
    return splits.length > 0;
  }

  private act(decisions: readonly Decision[], held: Set<Job>): void {
    for (const decision of decisions) {
      const job = decision.pid === undefined ? undefined : this.tracker.find(decision.pid);
      if (decision.action === 'warn') this.warn(decision.topic, decision.reason, job);
      else if (job && (decision.action === 'dump' || decision.action === 'restore'))
        this.vigil.track(this.begin(job, decision).finally(() => this.pools.forgetPressure()));
      // A job that is being dumped has had its line in the log.
      else if (job?.phase === 'running' && held.delete(job)) {
        const { reason } = decision;
        this.log({ event: 'hold', ...subjectOf(job), reason, message: `Holding ${job.title} for now: ${reason}` });
      }
    }
  }

  private async begin(job: Job, decision: Extract<Decision, { action: 'dump' | 'restore' }>): Promise<void> {
    const { action, cause, reason } = decision;
    this.begunAt = performance.now();
    const verb = this.settings.isDryRun ? `Would ${action}` : { dump: 'Dumping', restore: 'Restoring' }[action];
    const part = decision.action === 'dump' ? describePart(job, decision.bytes) : '';
    this.log({
      event: action,
      ...subjectOf(job),
      ...ruleOf(job),
      cause,
      reason,
      message: `${verb} ${job.title}: ${reason}${part}`,
    });
    await (decision.action === 'dump'
      ? this.executor.dump(job, decision.cause, decision.bytes)
      : this.executor.restore(job, decision.cause));
  }

  private warn(topic: string, reason: string, job?: Job): void {
    const now = performance.now();
    for (const [old, at] of this.warnedAt) if (now - at > REPEAT_WARNING_MS) this.warnedAt.delete(old);
    if (this.warnedAt.has(topic)) return;
    this.warnedAt.set(topic, now);
    // The job's owner may read it, and it may name the files of any member.
    const isOneUsers = job?.members.every(({ target }) => target.uid === job.target.uid);
    this.log({ event: 'warning', ...(job && isOneUsers && subjectOf(job)), reason, message: `Warning: ${reason}` });
  }

  private async sleep(): Promise<void> {
    if (this.isStopping) return;
    this.keepStandby();
    const hasNews = (): boolean => this.tracker.hasAnyStirred(performance.now()) || this.executor.isAnyDue();
    await this.vigil.sleep(
      this.pacer.pace.tickMs,
      this.executor.inputs,
      this.dumpedJobs.length > 0 ? hasNews : undefined,
    );
  }

  /** A start takes CPU time and memory, which a short restore and a dump under shortage need more. */
  private keepStandby(): void {
    const now = performance.now();
    const isPressing = ({ phase, cause }: Job): boolean =>
      phase === 'dumping' && cause !== 'idle' && cause !== 'stopped';
    const isBusy =
      this.vigil.underWay.size > 0 && (now - this.begunAt < BRIEF_MS || this.tracker.jobs.some(isPressing));
    if (!this.settings.isDryRun && !isBusy) this.standby.prepare(now);
  }

  private async finish(): Promise<Job[]> {
    await this.executor.holdOnly([]);
    this.executor.cancelDumps();
    if (this.settings.isDryRun) return [];
    const settled = Promise.all(this.vigil.underWay);
    const tried = new Set<Job>();
    // A dump that waits for a stuck process must not keep the others dumped. A restore would upset the count of room.
    await Promise.race([settled, delay(CALL_OFF_MS, undefined, { ref: false })]);
    if (this.tracker.jobs.every(({ phase }) => phase !== 'restoring')) await this.restoreAtEnd(tried);
    await settled;
    await this.restoreAtEnd(tried);
    return this.dumpedJobs.flatMap((job) => job.members).filter(({ target }) => isAlive(target));
  }

  private get dumpedJobs(): Job[] {
    return this.tracker.jobs.filter(({ phase }) => phase === 'dumped');
  }

  private async restoreAtEnd(tried: Set<Job>): Promise<void> {
    for (const job of this.dumpedJobs
      .filter((one) => !tried.has(one))
      .sort((a, b) => Number(a.isStopped) - Number(b.isStopped))) {
      const fits = this.pools
        .read(this.tracker, performance.now())
        .filter(({ kind, name }) => kind === 'memory' && job.pools.includes(name))
        .every(
          (pool) =>
            pool.spareBytes + pool.reserveBytes + pool.swapFreeBytes - job.ownBytes >= PARTING_SHARE * pool.sizeBytes,
        );
      const { pid } = job.target;
      if (!fits) continue;
      tried.add(job);
      await this.begin(job, { action: 'restore', pid, cause: 'exit', reason: 'the watcher is stopping' });
    }
  }
}
