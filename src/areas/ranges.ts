export type Range = readonly [start: number, end: number];

export const ALL_ADDRESSES: Range = [0, Number.POSITIVE_INFINITY];

export const clip = ([start, end]: Range, [from, to]: Range): Range => [Math.max(start, from), Math.min(end, to)];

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

  /** The index of the first range that ends above `address`, or the length. */
  findAbove(address: number): number {
    let low = 0;
    for (let high = this.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.end(middle) > address) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** Whether every address of a range is in the list. */
  covers([from, to]: Range): boolean {
    let covered = from;
    for (let index = this.findAbove(from); covered < to && index < this.length && this.start(index) <= covered; index++)
      covered = this.end(index);
    return covered >= to;
  }

  /** The ranges that reach into `span`, whole. */
  *touching([from, to]: Range): Generator<Range> {
    for (let index = this.findAbove(from); index < this.length && this.start(index) < to; index++) {
      if (from < to) yield [this.start(index), this.end(index)];
    }
  }

  *[Symbol.iterator](): Iterator<Range> {
    for (let index = 0; index < this.length; index++) yield [this.start(index), this.end(index)];
  }
}

/** The same addresses, rising, with those that touch joined. */
export function unite(ranges: Iterable<Range>): Range[] {
  const list = new RangeList();
  for (const [start, end] of [...ranges].sort((a, b) => a[0] - b[0])) list.add(start, end);
  return [...list];
}

/** Both lists rise. */
export function intersect(some: readonly Range[], others: readonly Range[]): Range[] {
  const common: Range[] = [];
  for (let i = 0, j = 0; i < some.length && j < others.length; ) {
    const [a, b] = [some[i] as Range, others[j] as Range];
    const range: Range = [Math.max(a[0], b[0]), Math.min(a[1], b[1])];
    if (range[0] < range[1]) common.push(range);
    if (a[1] < b[1]) i++;
    else j++;
  }
  return common;
}

/** Both lists rise. */
export function subtract(some: readonly Range[], others: readonly Range[]): Range[] {
  const starts = [0, ...others.map(([, end]) => end)];
  const gaps = starts.map((start, index): Range => [start, others[index]?.[0] ?? Number.POSITIVE_INFINITY]);
  return intersect(some, gaps);
}

export function totalBytes(ranges: Iterable<Range>): number {
  let bytes = 0;
  for (const [start, end] of ranges) bytes += end - start;
  return bytes;
}
