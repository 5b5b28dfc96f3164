// Built in place of Ink's own, which keeps every text that it has ever measured.
import { widthOf } from '../../text/width.ts';

// biome-ignore lint/suspicious/noControlCharactersInRegex: a style begins with an escape.
const STYLES = /\x1b\[[\d;]*m/g;

export function widestLine(text: string): number {
  return Math.max(...text.replace(STYLES, '').split('\n').map(widthOf));
}

export default function measureText(text: string): { width: number; height: number } {
  return { width: widestLine(text), height: text === '' ? 0 : text.split('\n').length };
}
