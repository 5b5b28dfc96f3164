// Which jobs to dump for an amount of memory. `run --need`, the screen and `dump --free` all ask here. All of it is pure.

/** In the order in which they are taken. A job that is `paused` is partly dumped, so more of it pauses nobody. */
const KINDS = ['paused', 'stopped', 'idle', 'working'] as const;
export type JobKind = (typeof KINDS)[number];

/** A job, as far as the choice depends on it. */
export interface Offer {
  readonly kind: JobKind;
  /** What a dump of all of it would free. */
  readonly bytes: number;
  /** The pools that its memory would go back to. */
  readonly pools: readonly string[];
  readonly isWholeOnly?: boolean;
  /** When an idle job last ran, on any clock that all share. */
  readonly ranAt?: number;
}

/** What a pool has too little of. */
export interface Lack {
  readonly pool: string;
  readonly bytes: number;
}

export interface Take<Job extends Offer> {
  readonly job: Job;
  readonly bytes: number;
}

export interface Proposal<Job extends Offer> {
  readonly takes: ReadonlyArray<Take<Job>>;
  /** What is still missing after them. Empty if they are enough. */
  readonly lacks: readonly Lack[];
}

/** Of one kind, the idlest comes first, and then the largest, so that few are paused. */
export function inOrder<Job extends Offer>(jobs: readonly Job[]): Job[] {
  const rank = ({ kind }: Job): number => KINDS.indexOf(kind);
  return jobs.toSorted((a, b) => rank(a) - rank(b) || (a.ranAt ?? 0) - (b.ranAt ?? 0) || b.bytes - a.bytes);
}

/** Takes jobs in order until no pool lacks anything, and of each only what is needed. */
export function propose<Job extends Offer>(jobs: readonly Job[], lacks: readonly Lack[]): Proposal<Job> {
  const missing = new Map(lacks.map(({ pool, bytes }) => [pool, bytes]));
  const credit = (job: Job, bytes: number): void => {
    for (const [pool, left] of missing) if (job.pools.includes(pool)) missing.set(pool, left - bytes);
  };
  const take = (job: Job): Array<Take<Job>> => {
    const wantedBytes = Math.min(job.bytes, Math.max(0, ...job.pools.map((pool) => missing.get(pool) ?? 0)));
    if (wantedBytes === 0) return [];
    const bytes = job.isWholeOnly ? job.bytes : wantedBytes;
    credit(job, bytes);
    return [{ job, bytes }];
  };
  // A later job may give more than was asked of it, or give to more pools, so each earlier one is judged again.
  const takes = inOrder(jobs)
    .flatMap(take)
    .reverse()
    .flatMap(({ job, bytes }) => {
      credit(job, -bytes);
      return take(job);
    })
    .reverse();
  return { takes, lacks: [...missing].flatMap(([pool, bytes]) => (bytes > 0 ? [{ pool, bytes }] : [])) };
}
