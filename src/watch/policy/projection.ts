// The world as it will be once the decisions made so far are carried out.
import type { DumpCause, RestoreCause } from '../../operations/watch-events.ts';
import type { Job } from './job.ts';
import type { Decision, Pool, Rules, World } from './world.ts';

export type JobView = Readonly<Job>;

/** Each takes memory of its own, at a time when memory is short. */
const MAX_CHILDREN = 4;
/** Among all the machine's processes, one this small is not what fills it, and may be someone's terminal. */
const BYSTANDER_SHARE = 0.01;

export function sum<T>(items: readonly T[], measure: (item: T) => number): number {
  return items.reduce((total, item) => total + measure(item), 0);
}

export class Projection {
  readonly decisions: Decision[] = [];
  private readonly begun = new Map<JobView, Job['phase']>();

  constructor(
    readonly world: World,
    readonly rules: Rules,
  ) {}

  phaseOf(job: JobView): Job['phase'] {
    return this.begun.get(job) ?? job.phase;
  }

  inPhase(phase: Job['phase'], pool?: Pool): JobView[] {
    return this.world.jobs.filter((job) => this.phaseOf(job) === phase && (!pool || job.pools.includes(pool.name)));
  }

  poolsOf(job: JobView): Pool[] {
    return this.world.pools.filter(({ name }) => job.pools.includes(name));
  }

  ageMs(job: JobView): number {
    return this.begun.has(job) ? 0 : this.world.now - job.phaseSince;
  }

  mayBegin(phase: 'dumping' | 'restoring'): boolean {
    return this.inPhase(phase).length < MAX_CHILDREN;
  }

  /** Counts the restores under way as done. */
  spareBytes(pool: Pool): number {
    return pool.spareBytes - sum(this.inPhase('restoring', pool), (job) => Math.max(0, job.ownBytes - job.rssBytes));
  }

  /** What the dumps under way will free. */
  leavingBytes(pool: Pool): number {
    const bytesOf = (job: JobView): number => job.ownBytes + (pool.kind === 'budget' ? job.lazyFreeBytes : 0);
    return sum(this.inPhase('dumping', pool), (job) => Math.min(bytesOf(job), job.rssBytes));
  }

  /** The jobs that run, or are about to. A wrapper script that only waits for its child is too small to count. */
  active(pool?: Pool): JobView[] {
    const running = this.inPhase('running', pool).filter((job) => job.ownBytes >= this.rules.minSizeBytes);
    return [...running, ...this.inPhase('restoring', pool)].filter((job) => !job.isStopped);
  }

  isDumpable(job: JobView): boolean {
    return this.phaseOf(job) === 'running' && job.ownBytes >= this.rules.minSizeBytes && job.retryAt <= this.world.now;
  }

  /** The jobs whose dump would relieve a pool, the first choice first. */
  candidates(pool: Pool): JobView[] {
    const { isNarrowed, turnMs } = this.rules;
    const floorBytes = isNarrowed ? 0 : BYSTANDER_SHARE * pool.sizeBytes;
    const busy = this.active(pool).filter((job) => job.isBusy(this.world.now));
    const rank = (job: JobView): number => {
      if (job.isStopped) return 0;
      if (isNarrowed && job.hasTurn && this.ageMs(job) < turnMs) return 4;
      if (job.isPreferred) return 1;
      // The idle ones may all be waiting for it.
      return isNarrowed && busy.length === 1 && busy[0] === job ? 3 : 2;
    };
    return this.inPhase('running', pool)
      .filter((job) => this.isDumpable(job) && job.ownBytes >= floorBytes)
      .sort((a, b) => rank(a) - rank(b) || b.ownBytes - a.ownBytes);
  }

  dump(job: JobView, cause: DumpCause, reason: string): void {
    this.begun.set(job, 'dumping');
    this.decisions.push({ action: 'dump', pid: job.target.pid, cause, reason });
  }

  restore(job: JobView, cause: RestoreCause, reason: string): void {
    this.begun.set(job, 'restoring');
    this.decisions.push({ action: 'restore', pid: job.target.pid, cause, reason });
  }

  split(job: JobView, reason: string): void {
    this.decisions.push({ action: 'split', pid: job.target.pid, reason });
  }

  hold(job: JobView, reason: string): void {
    this.decisions.push({ action: 'hold', pid: job.target.pid, reason });
  }

  warn(topic: string, reason: string): void {
    this.decisions.push({ action: 'warn', topic, reason });
  }
}
