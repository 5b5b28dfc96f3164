// A line of the screen: pieces of text, each with a meaning that the theme turns into a colour.
import { printable } from '../../text/printable.ts';
import { widthOf, wrap } from '../../text/width.ts';

export type Tone =
  'plain' | 'dim' | 'strong' | 'good' | 'caution' | 'bad' | 'accent' | 'dumped' | 'key' | 'heading' | 'selected';

export type Span = string | readonly [text: string, tone: Tone];
export type Spans = readonly Span[];

export const textOf = (span: Span): string => (typeof span === 'string' ? span : span[0]);
export const toneOf = (span: Span): Tone => (typeof span === 'string' ? 'plain' : span[1]);

const SIMPLE_TEXT = /^[\x20-\x7e·\u2500-\u25cf]*$/;

/** Printable as it is, and one cell for each character, like nearly all that the screen shows. */
export const isSimpleText = (text: string): boolean => SIMPLE_TEXT.test(text);

export function widthOfSpans(spans: Spans): number {
  return spans.reduce((width, span) => width + widthOf(textOf(span)), 0);
}

/** As many whole items as fit, in their order. */
export function joinFitting(items: ReadonlyArray<Spans | false>, width: number, gap: Span = [' · ', 'dim']): Spans {
  let line: Spans = [];
  for (const item of items) {
    if (!item) continue;
    const longer = line.length > 0 ? [...line, gap, ...item] : item;
    if (line.length === 0 || widthOfSpans(longer) <= width) line = longer;
  }
  return line;
}

export function paragraph(text: string, width: number, tone: Tone = 'plain'): Spans[] {
  return wrap(printable(text), width).map((line) => [[line, tone]]);
}

/** A label and its figure. */
export function fact(label: string, figure: string, tone: Tone = 'strong'): Spans {
  return [`${label} `, [figure, tone]];
}
