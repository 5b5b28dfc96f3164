import { printable } from '../../text/printable.ts';
import { cut, widthOf } from '../../text/width.ts';
import { isSimpleText, type Spans, type Tone, textOf, toneOf } from './spans.ts';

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

const RESET = '\x1b[0m';
const [DRAWN, TYPED] = ['▁▂▃▄▅▆▇█■▪□─│├└┤▼▲▸▾·…', '_.,:-=*##+o-||`|v^+-.~'];

export function detectTheme(env: NodeJS.ProcessEnv): Theme {
  const locale = env.LC_ALL || env.LC_CTYPE || env.LANG || '';
  return { hasColor: !env.NO_COLOR && !/^(dumb|vt\d+)$/.test(env.TERM ?? ''), hasUnicode: /utf-?8/i.test(locale) };
}

export function toAscii(text: string): string {
  return text.replace(/[^\x20-\x7e]/gu, (other) => TYPED[DRAWN.indexOf(other)] ?? '?'.repeat(widthOf(other)));
}

/** All text reaches the terminal through here, so none of it can act as a control code or overflow its line. */
export function paint(spans: Spans, width: number, theme: Theme, fill?: Tone): string {
  const codes = theme.hasColor ? COLORS : MONOCHROME;
  // Joined, a line is one object for the garbage collector. Added up, it would be one for each piece.
  const pieces: string[] = [];
  let open = '';
  let left = width;
  (fill ? [...spans, [' '.repeat(width), fill] as const] : spans).forEach((span) => {
    if (left <= 0) return;
    const whole = textOf(span);
    const isSimple = isSimpleText(whole);
    const text = isSimple ? whole.slice(0, left) : cut(printable(whole), left);
    left -= isSimple ? text.length : widthOf(text);
    const tone = toneOf(span);
    const code = codes[tone === 'plain' && fill ? fill : tone] ?? '';
    // Ink's own canvas knows a reset only by its 0.
    if (code !== open) pieces.push(code ? `\x1b[0;${code}m` : RESET);
    open = code;
    pieces.push(theme.hasUnicode ? text : toAscii(text));
  });
  if (open) pieces.push(RESET);
  return pieces.join('');
}
