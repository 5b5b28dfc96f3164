import { printable } from '../../text/printable.ts';
import { cut, widthOf } from '../../text/width.ts';
import { type Spans, type Tone, textOf, toneOf } from './spans.ts';

export interface Theme {
  readonly hasColor: boolean;
  readonly hasUnicode: boolean;
}

/** Only the terminal's own eight colours, and never white, so that a light background works too. */
const COLORS: Readonly<Record<Tone, string>> = {
  plain: '',
  dim: '2',
  strong: '1',
  good: '32',
  caution: '33',
  bad: '1;31',
  accent: '36',
  dumped: '35',
  key: '1;36',
  heading: '30;42',
  selected: '30;46',
};

const MONOCHROME: Readonly<Partial<Record<Tone, string>>> = {
  strong: '1',
  key: '1',
  bad: '1',
  heading: '4',
  selected: '7',
};

const [DRAWN, TYPED] = ['▁▂▃▄▅▆▇█■▪□─│├└┤▼▲▸▾·…', '_.,:-=*##+o-||`|v^+-.~'];

export function detectTheme(env: NodeJS.ProcessEnv): Theme {
  const locale = env.LC_ALL || env.LC_CTYPE || env.LANG || '';
  return { hasColor: !env.NO_COLOR && !/^(dumb|vt\d+)$/.test(env.TERM ?? ''), hasUnicode: /utf-?8/i.test(locale) };
}

function toAscii(text: string): string {
  return text.replace(/[^\x20-\x7e]/gu, (other) => TYPED[DRAWN.indexOf(other)] ?? '?'.repeat(widthOf(other)));
}

/** All text reaches the terminal through here, so none of it can act as a control code or overflow its line. */
export function paint(spans: Spans, width: number, theme: Theme, fill?: Tone): string {
  const codes = theme.hasColor ? COLORS : MONOCHROME;
  let [line, open, left] = ['', '', width];
  for (const span of fill ? [...spans, [' '.repeat(width), fill] as const] : spans) {
    if (left <= 0) break;
    const whole = printable(textOf(span));
    const text = cut(whole, left);
    left -= widthOf(text);
    const code = codes[toneOf(span) === 'plain' && fill ? fill : toneOf(span)] ?? '';
    // Ink's own canvas knows a reset only by its 0.
    if (code !== open) line += `\x1b[0${code && `;${code}`}m`;
    open = code;
    line += theme.hasUnicode ? text : toAscii(text);
  }
  return open ? `${line}\x1b[0m` : line;
}
