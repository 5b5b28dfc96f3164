import type { Span, Tone } from './spans.ts';

const STEPS = ' ▁▂▃▄▅▆▇█';
const LEVELS = STEPS.length - 1;

/** The latest values as bars, newest on the right, top row first. Even the lowest leaves a line. */
export function graph(values: readonly number[], width: number, height: number, top: number, bottom = 0): string[] {
  const shown = width > 0 ? values.slice(-width) : [];
  const levels = shown.map((value) => 1 + Math.round(((value - bottom) / (top - bottom || 1)) * (height * LEVELS - 1)));
  return Array.from({ length: height }, (_, row) => {
    const floor = (height - 1 - row) * LEVELS;
    const bars = levels.map((level) => STEPS[Math.max(0, Math.min(LEVELS, level - floor))]);
    return bars.join('').padStart(width);
  });
}

/** Sizes between their own least and greatest, but so that a change of under 5% stays small. */
export function sparkline(sizes: readonly number[], width: number): string {
  const shown = [...new Array<number>(width).fill(sizes[0] ?? 0), ...sizes].slice(-width);
  const least = Math.min(...shown);
  // With a little headroom, so that it doesn't touch the row above.
  const span = 1.15 * Math.max(Math.max(...shown) - least, 0.05 * least);
  return graph(shown, width, 1, least + span, least)[0] ?? '';
}

/** Every nth value, ending with the last, so that all of them span `width`. */
export function thin(values: readonly number[], width: number): number[] {
  const step = Math.ceil(values.length / width);
  return values.filter((_, index) => (values.length - 1 - index) % step === 0);
}

export interface Share {
  readonly amount: number;
  /** Each share has its own, so that the bar reads without colour. */
  readonly glyph: string;
  readonly tone: Tone;
}

/** The shares side by side. Together they are exactly `width` wide, unless all are nothing. */
export function bar(shares: readonly Share[], width: number): Span[] {
  const total = shares.reduce((all, { amount }) => all + Math.max(0, amount), 0) || 1;
  let [passed, drawn] = [0, 0];
  return shares.map(({ amount, glyph, tone }) => {
    passed += Math.max(0, amount);
    const cells = Math.round((Math.max(0, width) * passed) / total) - drawn;
    drawn += cells;
    return [glyph.repeat(cells), tone];
  });
}
