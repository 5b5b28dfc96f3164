// The world as it will be once the decisions made so far are carried out.

import type { DumpCause, RestoreCause } from '../../operations/watch-events.ts';
import { sum } from '../../text/figures.ts';
import type { Job } from './job.ts';
import { passingBytes } from './job-gpu.ts';
import type { Decision, Policy, Pool, World } from './world.ts';

export type JobView = Readonly<Job>;

/** Each takes memory of its own, at a time when memory is short. */
export const MAX_CHILDREN = 4;
/** Among all the machine's processes, one this small is not what fills it, and may be someone's terminal. */
const BYSTANDER_SHARE = 0.01;
/** A dump that would leave less than this share of a job takes all. */
const LEAST_REMAINING_SHARE = 0.2;
/** Shared memory goes only with a job's first dump. A job with more than this share of it goes whole. */
const MOST_SHARED_SHARE = 0.1;

/** What a dump of all that it still has would give. */
export const gainOf = (job: JobView): number => (job.phase === 'dumped' ? job.remainingBytes : job.ownBytes);

export const mustGoWhole = (job: JobView, { isWholeOnly }: Policy): boolean =>
  job.phase !== 'dumped' &&
  (isWholeOnly || job.gpu !== undefined || job.sharedBytes > MOST_SHARED_SHARE * job.ownBytes);

export class Projection {
  readonly decisions: Decision[] = [];
  private readonly begun = new Map<JobView, Job['phase']>();
  /** Each of hundreds of dumped jobs asks which others run. */
  private readonly byPhase = new Map<Job['phase'], readonly JobView[]>();
  /** What each dump that has just been decided will free. */
  private readonly takenBytes = new Map<JobView, number>();

  constructor(
    readonly world: World,
    readonly policy: Policy,
  ) {}

  phaseOf(job: JobView): Job['phase'] {
    return this.begun.get(job) ?? job.phase;
  }

  inPhase(phase: Job['phase'], pool?: Pool): readonly JobView[] {
    const all = this.byPhase.get(phase) ?? this.world.jobs.filter((job) => this.phaseOf(job) === phase);
    this.byPhase.set(phase, all);
    return pool ? all.filter((job) => job.pools.includes(pool.name)) : all;
  }

  poolsOf(job: JobView): Pool[] {
    return this.world.pools.filter(({ name }) => job.pools.includes(name));
  }

  ageMs(job: JobView): number {
    return this.begun.has(job) ? 0 : this.world.now - job.phaseSince;
  }

  /** The user has named it as a job, so it takes turns with its like. */
  isPeer(job: JobView): boolean {
    return this.policy.isNarrowed || (job.rule?.isNarrowed ?? false);
  }

  mayBegin(phase: 'dumping' | 'restoring'): boolean {
    return this.inPhase(phase).length < MAX_CHILDREN;
  }

  /** Counts the restores under way as done, and the copies that GPU jobs make in their dumps. */
  spareBytes(pool: Pool): number {
    const missingBytes = (job: JobView): number => Math.max(0, job.ownBytes + job.remainingBytes - job.rssBytes);
    const copiedBytes = pool.kind === 'memory' ? sum(this.inPhase('dumping', pool), passingBytes) : 0;
    return pool.spareBytes - sum(this.inPhase('restoring', pool), missingBytes) - copiedBytes;
  }

  /** What the dumps under way will free. */
  leavingBytes(pool: Pool): number {
    return sum(this.inPhase('dumping', pool), (job) => {
      if (job.gpu) return job.rssBytes;
      const bytes = Math.min(gainOf(job) + (pool.kind === 'budget' ? job.lazyFreeBytes : 0), job.rssBytes);
      return Math.max(0, bytes - this.keptBytes(job));
    });
  }

  /** What the dumps under way will leave, for further ones to take. */
  remainingBytes(pool: Pool): number {
    return sum(this.inPhase('dumping', pool), (job) => this.keptBytes(job));
  }

  /** The partly dumped jobs that can give more, which pauses nobody. First comes the one that will be back last. */
  partlyDumped(pool: Pool): JobView[] {
    return this.inPhase('dumped', pool)
      .filter((job) => job.rule && job.remainingBytes > 0 && job.takeMoreAt <= this.world.now)
      .sort((a, b) => Number(!b.wakeRequest) - Number(!a.wakeRequest) || b.phaseSince - a.phaseSince);
  }

  /** The jobs that run, or are about to. A wrapper script that only waits for its child is too small to count. */
  active(pool?: Pool): JobView[] {
    const running = this.inPhase('running', pool).filter((job) => job.ownBytes >= this.policy.minSizeBytes);
    return [...running, ...this.inPhase('restoring', pool)].filter((job) => !job.isStopped);
  }

  isDumpable(job: JobView): boolean {
    if (!job.rule) return false;
    return this.phaseOf(job) === 'running' && job.ownBytes >= this.policy.minSizeBytes && job.retryAt <= this.world.now;
  }

  /** The jobs whose dump would relieve a pool, the first choice first. */
  candidates(pool: Pool): JobView[] {
    const { turnMs } = this.policy;
    const isBystander = (job: JobView): boolean => !this.isPeer(job) && job.ownBytes < BYSTANDER_SHARE * pool.sizeBytes;
    const busy = this.active(pool).filter((job) => job.isBusy(this.world.now));
    const rank = (job: JobView): number => {
      if (job.isStopped) return 0;
      if (this.isPeer(job) && job.hasTurn && this.ageMs(job) < turnMs) return 4;
      if (job.isPreferred) return 1;
      // The idle ones may all be waiting for it.
      return this.isPeer(job) && busy.length === 1 && busy[0] === job ? 3 : 2;
    };
    return this.inPhase('running', pool)
      .filter((job) => this.isDumpable(job) && !job.rule?.isOnlyForResting && !job.gpu && !isBystander(job))
      .sort((a, b) => rank(a) - rank(b) || b.ownBytes - a.ownBytes);
  }

  dump(job: JobView, cause: DumpCause, reason: string, wantedBytes = Number.POSITIVE_INFINITY): void {
    const bytes = Math.ceil(Math.max(wantedBytes, this.policy.minSizeBytes, 1));
    const leastRemainingBytes = Math.max(LEAST_REMAINING_SHARE * gainOf(job), this.policy.minSizeBytes);
    const isPart = !mustGoWhole(job, this.policy) && gainOf(job) - bytes >= leastRemainingBytes;
    this.begin(job, 'dumping');
    this.takenBytes.set(job, isPart ? bytes : gainOf(job));
    this.decisions.push({ action: 'dump', pid: job.target.pid, cause, reason, ...(isPart && { bytes }) });
  }

  restore(job: JobView, cause: RestoreCause, reason: string): void {
    this.begin(job, 'restoring');
    this.decisions.push({ action: 'restore', pid: job.target.pid, cause, reason });
  }

  split(job: JobView, reason: string): void {
    this.decisions.push({ action: 'split', pid: job.target.pid, reason });
  }

  hold(job: JobView, reason: string): void {
    this.decisions.push({ action: 'hold', pid: job.target.pid, reason });
  }

  warn(topic: string, reason: string, job?: JobView): void {
    this.decisions.push({ action: 'warn', topic, reason, ...(job && { pid: job.target.pid }) });
  }

  private begin(job: JobView, phase: Job['phase']): void {
    this.begun.set(job, phase);
    this.byPhase.clear();
  }

  private keptBytes(job: JobView): number {
    const takenBytes = this.takenBytes.get(job);
    return takenBytes === undefined ? job.remainingBytes : gainOf(job) - takenBytes;
  }
}
