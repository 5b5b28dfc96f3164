// Text measured in the cells of a terminal, a code point at a time as wcwidth does.
import { eastAsianWidth } from 'get-east-asian-width';

/** ASCII, and the lines and blocks that the screen is drawn with: one cell each. */
const NARROW = /^[\x20-\x7e·…\u2190-\u2193\u2500-\u25cf]*$/;

function cellsOf(character: string): number {
  const hasNoWidth = /[\p{Mn}\p{Me}\u1160-\u11ff]|(?!\xad)\p{Cf}/u.test(character);
  return hasNoWidth ? 0 : eastAsianWidth(character.codePointAt(0) ?? 0);
}

export function widthOf(text: string): number {
  if (NARROW.test(text)) return text.length;
  let width = 0;
  for (const character of text) width += cellsOf(character);
  return width;
}

/** The longest start of the text that fits. It never ends inside a character. */
export function cut(text: string, width: number): string {
  if (NARROW.test(text)) return text.slice(0, Math.max(0, width));
  let [end, used] = [0, 0];
  for (const character of text) {
    used += cellsOf(character);
    if (used > width) break;
    end += character.length;
  }
  return text.slice(0, end);
}

/** The longest end of the text that fits, after an ellipsis where something was cut off. */
export function cutStart(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  const reversed = (some: string): string => [...some].reverse().join('');
  return `…${reversed(cut(reversed(text), width - 1))}`;
}

/** Exactly `width` cells. An ellipsis shows where something was cut off. */
export function fitTo(text: string, width: number, align: 'left' | 'right' = 'left'): string {
  if (width <= 0) return '';
  const used = widthOf(text);
  if (used > width) return fitTo(`${cut(text, width - 1)}…`, width, align);
  return align === 'left' ? text + ' '.repeat(width - used) : ' '.repeat(width - used) + text;
}

/** Breaks at spaces, and inside a word only when it is longer than a line. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  let rest = text;
  while (width > 1 && widthOf(rest) > width) {
    const space = cut(rest, width + 1).lastIndexOf(' ');
    const line = space > 0 ? rest.slice(0, space) : cut(rest, width);
    lines.push(line);
    rest = rest.slice(line.length).trimStart();
  }
  return [...lines, rest];
}
