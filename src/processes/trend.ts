export const TREND_SAMPLES = 40;

/** The recent sizes of one process. */
export class Trend {
  readonly sizes: number[];
  private readonly times: number[];
  /** Samples since the last dump or restore, which are no growth. */
  private natural = 1;

  constructor(
    bytes: number,
    now: number,
    private wasDumped: boolean,
  ) {
    this.sizes = [bytes];
    this.times = [now];
  }

  add(bytes: number, now: number, isDumped: boolean): void {
    this.natural = isDumped || this.wasDumped ? 1 : Math.min(this.natural + 1, TREND_SAMPLES);
    this.wasDumped = isDumped;
    this.sizes.push(bytes);
    if (this.times.push(now) <= TREND_SAMPLES) return;
    this.sizes.shift();
    this.times.shift();
  }

  get isFlat(): boolean {
    return this.sizes.every((bytes) => bytes === this.sizes[0]);
  }

  get bytesPerSecond(): number {
    const change = (values: number[]): number => (values.at(-1) ?? 0) - (values.at(-this.natural) ?? 0);
    return (1000 * change(this.sizes)) / (change(this.times) || 1);
  }
}
