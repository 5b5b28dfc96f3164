// Built in place of Ink's own, which keeps every text that it has ever measured.
import { widthOf } from '../../text/width.ts';

// biome-ignore lint/suspicious/noControlCharactersInRegex: a style begins with an escape.
const STYLES = /\x1b\[[\d;]*m/g;

interface Dimensions {
  readonly width: number;
  readonly height: number;
}

/** Ink asks about a text as it lays it out, and again as it draws it. These are the texts of one frame. */
const measured = new Map<string, Dimensions>();

export default function measureText(text: string): Dimensions {
  let dimensions = measured.get(text);
  if (!dimensions) {
    if (measured.size === 0) queueMicrotask(() => measured.clear());
    const lines = text.replace(STYLES, '').split('\n');
    dimensions = { width: Math.max(...lines.map(widthOf)), height: text === '' ? 0 : lines.length };
    measured.set(text, dimensions);
  }
  return dimensions;
}

export function widestLine(text: string): number {
  return measureText(text).width;
}
