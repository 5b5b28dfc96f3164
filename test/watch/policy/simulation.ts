// Batch jobs on a machine that exists only in numbers, under the real policy, job records and pacer.

import { sum } from '../../../src/text/figures.ts';
import { OtherGrowth } from '../../../src/watch/other-growth.ts';
import { Pacer } from '../../../src/watch/pacer.ts';
import { decide } from '../../../src/watch/policy/decide.ts';
import { Job } from '../../../src/watch/policy/job.ts';
import type { Decision, Policy, Pool } from '../../../src/watch/policy/world.ts';

export const MIB = 2 ** 20;
export const LIMIT = 1000 * MIB;
export const RULE = { title: 'the command line' };
export const POLICY: Policy = { isNarrowed: true, minSizeBytes: 8 * MIB, turnMs: 600_000 };
const STEP_MS = 20;

export interface Script {
  readonly arrivesMs: number;
  readonly peakMiB: number;
  readonly mibPerSecond: number;
  /** After it has reached its peak. */
  readonly workMs: number;
  /** It sleeps at its peak until this job, by index, has ended. */
  readonly awaits?: number;
}

export interface Scenario {
  readonly scripts: readonly Script[];
  /** For `memory`, the line is at LIMIT and the kernel kills 10% above it. */
  readonly kind: Pool['kind'];
  readonly startMs: number;
  /** Each child's start takes `startMs` times the next of these. */
  readonly jitter: readonly number[];
  readonly diskMiBPerSecond: number;
  readonly storeMiB?: number;
  readonly untilMs?: number;
  /** A process that is no job, and so is never held or dumped. */
  readonly stranger?: Omit<Script, 'workMs'>;
}

class Process {
  readonly job: Job;
  bytes = 0;
  residentBytes = 0;
  cpuMs = 0;
  workedMs = 0;
  hasEnded = false;
  child?: { startsAt: number; movedBytes: number; wantedBytes: number };

  constructor(
    readonly script: Script,
    readonly pid: number,
  ) {
    this.job = new Job({ pid, startTicks: 0, name: 'job', uid: 0 }, false, script.arrivesMs);
    this.job.rule = RULE;
    this.job.pools = ['pool'];
  }

  work(all: readonly Process[]) {
    const { peakMiB, mibPerSecond, workMs, awaits } = this.script;
    const isGrown = this.bytes >= peakMiB * MIB;
    if (isGrown && awaits !== undefined && !all[awaits].hasEnded) return;
    this.cpuMs += STEP_MS;
    if (isGrown) this.workedMs += STEP_MS;
    this.bytes = Math.min(peakMiB * MIB, this.bytes + (mibPerSecond * MIB * STEP_MS) / 1000);
    this.residentBytes = this.bytes;
    this.hasEnded = this.workedMs > workMs;
  }
}

export class Simulation {
  now = 0;
  peakBytes = 0;
  /** The longest that no job ran, was held, or was on its way out or back. */
  longestStandstillMs = 0;
  readonly log: Array<Decision & { at: number; running: number; isMore: boolean }> = [];
  readonly processes: Process[];
  private readonly pacer: Pacer;
  private readonly otherGrowth = new OtherGrowth();
  private lookAt = 0;
  private movedAt = 0;
  private spawned = 0;

  constructor(
    private readonly scenario: Scenario,
    private readonly policy = POLICY,
  ) {
    this.processes = scenario.scripts.map((script, pid) => new Process(script, pid));
    this.pacer = new Pacer(scenario.startMs);
    for (; this.now < (scenario.untilMs ?? 3_600_000) && !this.isFinished; this.now += STEP_MS) this.step();
  }

  get isFinished() {
    return this.processes.every(({ hasEnded }) => hasEnded);
  }

  decisions(action: Decision['action'], pid?: number) {
    return this.log.filter((one) => one.action === action && (pid === undefined || ('pid' in one && one.pid === pid)));
  }

  /** The dumps that paused a job, as opposed to those that took more from one. */
  pauses(pid?: number) {
    return this.decisions('dump', pid).filter(({ isMore }) => !isMore);
  }

  private get present() {
    return this.processes.filter(({ script, hasEnded }) => script.arrivesMs <= this.now && !hasEnded);
  }

  private step() {
    for (const process of this.present) {
      const { job, child } = process;
      if (child && child.startsAt <= this.now) this.copy(process, child);
      else if ((job.phase === 'running' || job.phase === 'dumping') && !job.isHeld && !job.isGivingMore)
        process.work(this.processes);
    }
    const { present } = this;
    const { arrivesMs = 0, peakMiB = 0, mibPerSecond = 0 } = this.scenario.stranger ?? {};
    const strangerMiB = Math.min(peakMiB, (Math.max(0, this.now - arrivesMs) * mibPerSecond) / 1000);
    const usedBytes = sum(present, ({ residentBytes }) => residentBytes) + strangerMiB * MIB;
    this.peakBytes = Math.max(this.peakBytes, usedBytes);
    if (present.length === 0 || present.some(({ job }) => job.phase !== 'dumped')) this.movedAt = this.now;
    this.longestStandstillMs = Math.max(this.longestStandstillMs, this.now - this.movedAt);
    if (this.now >= this.lookAt) this.look(present, usedBytes);
  }

  private copy(process: Process, child: NonNullable<Process['child']>) {
    const { job, bytes } = process;
    const { diskMiBPerSecond, storeMiB = Number.POSITIVE_INFINITY, startMs } = this.scenario;
    const isDump = job.phase === 'dumping';
    const missingBytes = isDump
      ? Math.min(process.residentBytes, child.wantedBytes - child.movedBytes)
      : bytes - process.residentBytes;
    const storedBytes = sum(this.present, (other) => other.bytes - other.residentBytes);
    const isFull = isDump && child.movedBytes === 0 && missingBytes + storedBytes > storeMiB * MIB;
    const sharers = this.present.filter((other) => other.child).length;
    const stepBytes = isFull
      ? 0
      : Math.min(missingBytes, Math.ceil((diskMiBPerSecond * MIB * STEP_MS) / 1000 / sharers));
    child.movedBytes += stepBytes;
    process.residentBytes += isDump ? -stepBytes : stepBytes;
    if (stepBytes < missingBytes && !isFull) return;
    if (isFull && !job.isGivingMore) job.fail(this.now);
    else if (!isDump) job.endRestore(this.now);
    else {
      if (isFull) job.putOffTakingMore(this.now);
      job.endDump(bytes - process.residentBytes, this.now, process.residentBytes);
      this.pacer.learn(startMs, child.movedBytes, this.now - child.startsAt);
    }
    process.child = undefined;
    this.lookAt = this.now;
  }

  private look(present: readonly Process[], usedBytes: number) {
    const { kind } = this.scenario;
    for (const { job, residentBytes, cpuMs } of present) {
      job.see(
        { rssBytes: residentBytes, ownBytes: residentBytes, cpuMs, isStopped: false, hasWorked: false },
        this.now,
      );
    }
    const reserveBytes = kind === 'budget' ? Number.POSITIVE_INFINITY : LIMIT / 10;
    const room = { sizeBytes: LIMIT, spareBytes: LIMIT - usedBytes, reserveBytes, swapFreeBytes: 0 };
    const jobs = present.map(({ job }) => job);
    const pools = this.otherGrowth.add(
      [{ name: 'pool', kind, ...room, isEnforced: true, pressure: 0 }],
      jobs,
      this.now,
    );
    this.pacer.plan({ jobs, pools }, [RULE]);
    const decisions = decide({ now: this.now, jobs, pools, pace: this.pacer.pace }, this.policy);
    for (const job of jobs) job.isHeld = false;
    for (const decision of decisions) this.apply(decision);
    this.lookAt = this.now + this.pacer.pace.tickMs;
  }

  private apply(decision: Decision) {
    const process = decision.action === 'warn' ? undefined : this.processes[decision.pid];
    if (process && decision.action === 'hold') process.job.isHeld = true;
    else if (process) {
      const { startMs, jitter } = this.scenario;
      if (decision.action === 'dump') process.job.beginDump(decision.cause, this.now, decision.bytes);
      if (decision.action === 'restore') process.job.beginRestore(decision.cause);
      const startsAt = this.now + startMs * jitter[this.spawned++ % jitter.length];
      process.child = { startsAt, movedBytes: 0, wantedBytes: decision.bytes ?? Number.POSITIVE_INFINITY };
    }
    const running = this.present.filter(({ job }) => job.phase === 'running' || job.phase === 'restoring').length;
    this.log.push({ ...decision, at: this.now, running, isMore: process?.job.isGivingMore ?? false });
  }
}
