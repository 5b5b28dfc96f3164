// Batch jobs on a machine that exists only in numbers, under the real policy, job records and pacer.
import { Pacer } from '../../../src/watch/pacer.ts';
import { decide } from '../../../src/watch/policy/decide.ts';
import { Job } from '../../../src/watch/policy/job.ts';
import { sum } from '../../../src/watch/policy/projection.ts';
import type { Decision, Pool, Rules } from '../../../src/watch/policy/world.ts';

export const MIB = 2 ** 20;
export const LIMIT = 1000 * MIB;
export const RULES: Rules = { isNarrowed: true, minSizeBytes: 8 * MIB, turnMs: 600_000 };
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
}

class Process {
  readonly job: Job;
  bytes = 0;
  residentBytes = 0;
  cpuMs = 0;
  workedMs = 0;
  hasEnded = false;
  child?: { startsAt: number; movedBytes: number };

  constructor(
    readonly script: Script,
    readonly pid: number,
  ) {
    this.job = new Job({ pid, startTicks: 0, name: 'job', uid: 0 }, false, script.arrivesMs);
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
  readonly log: Array<Decision & { at: number; running: number }> = [];
  readonly processes: Process[];
  private readonly pacer: Pacer;
  private lookAt = 0;
  private movedAt = 0;
  private spawned = 0;

  constructor(
    private readonly scenario: Scenario,
    private readonly rules = RULES,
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

  private get present() {
    return this.processes.filter(({ script, hasEnded }) => script.arrivesMs <= this.now && !hasEnded);
  }

  private step() {
    for (const process of this.present) {
      const { job, child } = process;
      if (child && child.startsAt <= this.now) this.copy(process, child);
      else if ((job.phase === 'running' || job.phase === 'dumping') && !job.isHeld) process.work(this.processes);
    }
    const { present } = this;
    const usedBytes = sum(present, ({ residentBytes }) => residentBytes);
    this.peakBytes = Math.max(this.peakBytes, usedBytes);
    if (present.length === 0 || present.some(({ job }) => job.phase !== 'dumped')) this.movedAt = this.now;
    this.longestStandstillMs = Math.max(this.longestStandstillMs, this.now - this.movedAt);
    if (this.now >= this.lookAt) this.look(present, usedBytes);
  }

  private copy(process: Process, child: NonNullable<Process['child']>) {
    const { job, bytes } = process;
    const { diskMiBPerSecond, storeMiB = Number.POSITIVE_INFINITY, startMs } = this.scenario;
    const stored = this.present.filter((other) => other.job.phase === 'dumped');
    const isFull = job.phase === 'dumping' && bytes + sum(stored, (other) => other.bytes) > storeMiB * MIB;
    const sharers = this.present.filter((other) => other.child).length;
    child.movedBytes = Math.min(bytes, child.movedBytes + (diskMiBPerSecond * MIB * STEP_MS) / 1000 / sharers);
    if (job.phase === 'restoring') process.residentBytes = child.movedBytes;
    if (child.movedBytes < bytes && !isFull) return;
    if (isFull) job.fail(this.now);
    else if (job.phase === 'restoring') job.endRestore(this.now);
    else {
      process.residentBytes = 0;
      job.endDump(bytes, this.now);
      this.pacer.learn(startMs, bytes, this.now - child.startsAt);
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
    const pools = [{ name: 'pool', kind, ...room, isEnforced: true, pressure: 0 }];
    const jobs = present.map(({ job }) => job);
    this.pacer.plan({ jobs, pools }, this.rules);
    const decisions = decide({ now: this.now, jobs, pools, pace: this.pacer.pace }, this.rules);
    for (const job of jobs) job.isHeld = false;
    for (const decision of decisions) this.apply(decision);
    this.lookAt = this.now + this.pacer.pace.tickMs;
  }

  private apply(decision: Decision) {
    const process = decision.action === 'warn' ? undefined : this.processes[decision.pid];
    if (process && decision.action === 'hold') process.job.isHeld = true;
    else if (process) {
      const { startMs, jitter } = this.scenario;
      if (decision.action === 'dump') process.job.beginDump(decision.cause, this.now);
      if (decision.action === 'restore') process.job.beginRestore(decision.cause);
      process.child = { startsAt: this.now + startMs * jitter[this.spawned++ % jitter.length], movedBytes: 0 };
    }
    const running = this.present.filter(({ job }) => job.phase === 'running' || job.phase === 'restoring').length;
    this.log.push({ ...decision, at: this.now, running });
  }
}
