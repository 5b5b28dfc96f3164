/** How often each user may do something: a burst at once, and then one in every `gapMs`. */
export class RateLimit {
  /** When each user's burst is whole again. */
  private readonly wholeAt = new Map<number, number>();

  constructor(
    private readonly burst: number,
    private readonly gapMs: number,
  ) {}

  take(uid: number, now = performance.now()): boolean {
    const wholeAt = Math.max(now, this.wholeAt.get(uid) ?? now) + this.gapMs;
    if (wholeAt - now > this.burst * this.gapMs) return false;
    // A user with subordinate ids has thousands, so the oldest are forgotten once they have nothing to remember.
    this.wholeAt.delete(uid);
    for (const [other, at] of this.wholeAt) {
      if (at > now) break;
      this.wholeAt.delete(other);
    }
    this.wholeAt.set(uid, wholeAt);
    return true;
  }
}
