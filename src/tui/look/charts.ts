import type { Span, Tone } from './spans.ts';

const STEPS = [...' ▁▂▃▄▅▆▇█'];
const LEVELS = STEPS.length - 1;

function levelOf(value: number, bottom: number, top: number, height: number): number {
  return 1 + Math.round(((value - bottom) / (top - bottom || 1)) * (height * LEVELS - 1));
}

const stepOf = (level: number): string => STEPS[Math.max(0, Math.min(LEVELS, level))] ?? '';

/** The latest values as bars, newest on the right, top row first. Even the lowest leaves a line. */
export function graph(values: readonly number[], width: number, height: number, top: number, bottom = 0): string[] {
  const levels = (width > 0 ? values.slice(-width) : []).map((value) => levelOf(value, bottom, top, height));
  const rows: string[] = [];
  for (let floor = (height - 1) * LEVELS; floor >= 0; floor -= LEVELS) {
    rows.push(levels.reduce((bars, level) => bars + stepOf(level - floor), '').padStart(width));
  }
  return rows;
}

/**
 * Every nth size, ending with the last, so that all of them span `width`. They are drawn between their own least and
 * greatest, but so that a change of under 5% stays small.
 */
export function sparkline(sizes: readonly number[], width: number): string {
  const step = Math.ceil(sizes.length / width);
  const shown: number[] = [];
  for (let at = sizes.length - 1; shown.length < width; at -= step) shown.push(sizes[at] ?? shown.at(-1) ?? 0);
  const least = Math.min(...shown);
  // With a little headroom, so that it doesn't touch the row above.
  const top = least + 1.15 * Math.max(Math.max(...shown) - least, 0.05 * least);
  return shown.reduce((bars, size) => stepOf(levelOf(size, least, top, 1)) + bars, '');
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
