// Spacing out costly work, so that it takes a fixed share of a core however large the machine is.

export interface RestPace {
  readonly leastMs: number;
  readonly mostMs?: number;
  /** The rest is this many times as long as the work took. */
  readonly factor: number;
}

export function restAfter(tookMs: number, { leastMs, mostMs = Number.POSITIVE_INFINITY, factor }: RestPace): number {
  return Math.min(mostMs, Math.max(leastMs, factor * tookMs));
}

/** For work that dumptop does itself, whose cost is the time that it keeps the CPU. */
export class Rest {
  private until = Number.NEGATIVE_INFINITY;

  constructor(private readonly pace: RestPace) {}

  isOver(now: number): boolean {
    return now >= this.until;
  }

  /** Does the work, and begins a rest. */
  after<T>(now: number, work: () => T): T {
    const before = process.cpuUsage();
    try {
      return work();
    } finally {
      const { user, system } = process.cpuUsage(before);
      this.until = now + restAfter((user + system) / 1000, this.pace);
    }
  }
}
