export type Range = readonly [start: number, end: number];

/** Rising ranges of addresses. There may be millions, so they are kept flat and off the JavaScript heap. */
export class RangeList implements Iterable<Range> {
  private bounds = new Float64Array(64);
  length = 0;

  /** Adds a range after the others. It joins the last one if they touch, unless `join` is false. */
  add(start: number, end: number, join = true): void {
    if (start >= end) return;
    const at = 2 * this.length;
    const lastEnd = this.bounds[at - 1];
    if (join && lastEnd !== undefined && lastEnd >= start) {
      this.bounds[at - 1] = Math.max(end, lastEnd);
      return;
    }
    if (at === this.bounds.length) {
      const grown = new Float64Array(2 * at);
      grown.set(this.bounds);
      this.bounds = grown;
    }
    this.bounds[at] = start;
    this.bounds[at + 1] = end;
    this.length++;
  }

  start(index: number): number {
    return this.bounds[2 * index] ?? Number.NaN;
  }

  end(index: number): number {
    return this.bounds[2 * index + 1] ?? Number.NaN;
  }

  *[Symbol.iterator](): Iterator<Range> {
    for (let index = 0; index < this.length; index++) yield [this.start(index), this.end(index)];
  }
}
