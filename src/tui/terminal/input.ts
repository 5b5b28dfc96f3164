// Bytes from the terminal, as keys, clicks and pastes. Ink's own reader knows neither function keys nor the mouse.

export type Input =
  /** A character, or a name such as `up`, `f5` or `ctrl-c`. */
  | { readonly type: 'key'; readonly key: string }
  /** Counted from 0. */
  | { readonly type: 'click'; readonly x: number; readonly y: number }
  | { readonly type: 'wheel'; readonly lines: number }
  | { readonly type: 'paste'; readonly text: string };

const ESC = '\x1b';
const [PASTE_START, PASTE_END] = [`${ESC}[200~`, `${ESC}[201~`];
const WHEEL_LINES = 3;

/** By what follows the escape: xterm's, rxvt's and the Linux console's. */
const SEQUENCES: Readonly<Record<string, string>> = {
  up: '[A OA',
  down: '[B OB',
  right: '[C OC',
  left: '[D OD',
  home: '[H OH [1~ [7~',
  end: '[F OF [4~ [8~',
  pageup: '[5~',
  pagedown: '[6~',
  enter: 'OM',
  'shift-tab': '[Z',
  f1: 'OP [11~ [[A',
  f2: 'OQ [12~ [[B',
  f3: 'OR [13~ [[C',
  f4: 'OS [14~ [[D',
  f5: '[15~ [[E',
  f6: '[17~',
  f7: '[18~',
  f8: '[19~',
  f9: '[20~',
  f10: '[21~',
};
const NAMES = new Map(Object.entries(SEQUENCES).flatMap(([name, all]) => all.split(' ').map((one) => [one, name])));

const CONTROLS: Readonly<Record<string, string>> = {
  '\r': 'enter',
  '\n': 'enter',
  '\t': 'tab',
  '\b': 'backspace',
  '\x7f': 'backspace',
  [ESC]: 'escape',
};

/** The second form is a click from a terminal that lacks SGR reports: its three bytes must not pass for keys. */
const WHOLE = /^(?:\[\[[A-E]|\[M.{3}|\[(?!M|\[)[0-?]*[ -/]*[@-~]|O[@-~])/s;
const PARTIAL = /^(?:\[\[|\[M.{0,2}|\[[0-?]*[ -/]*|O|)$/s;

function decodeSequence(sequence: string): Input | undefined {
  const [, button, column, row] = /^\[<(\d+);(\d+);(\d+)M$/.exec(sequence) ?? [];
  if (button === '0') return { type: 'click', x: Number(column) - 1, y: Number(row) - 1 };
  if (button === '64' || button === '65') return { type: 'wheel', lines: button === '64' ? -WHEEL_LINES : WHEEL_LINES };
  const key = NAMES.get(sequence);
  return key === undefined ? undefined : { type: 'key', key };
}

function decodeCharacter(character: string): Input {
  const code = character.charCodeAt(0);
  return {
    type: 'key',
    key: CONTROLS[character] ?? (code < 32 ? `ctrl-${String.fromCharCode(code + 96)}` : character),
  };
}

export class InputDecoder {
  private pending = '';

  /** Whether a sequence has begun. If no more comes soon, call `flush`. */
  get isWaiting(): boolean {
    return this.pending !== '' && !this.pending.startsWith(PASTE_START);
  }

  push(text: string): Input[] {
    this.pending += text;
    const inputs: Input[] = [];
    for (let step = this.next(); step; step = this.next()) {
      this.pending = this.pending.slice(step.length);
      if (step.input) inputs.push(step.input);
    }
    return inputs;
  }

  /** An escape with nothing after it was the key. */
  flush(): Input[] {
    const inputs = this.pending === ESC ? [decodeCharacter(ESC)] : [];
    this.pending = '';
    return inputs;
  }

  private next(): { length: number; input?: Input } | undefined {
    const { pending } = this;
    const [first] = pending;
    if (first === undefined) return undefined;
    if (pending.startsWith(PASTE_START)) {
      const end = pending.indexOf(PASTE_END);
      const input = { type: 'paste', text: pending.slice(PASTE_START.length, end) } as const;
      return end < 0 ? undefined : { length: end + PASTE_END.length, input };
    }
    const sequence = first === ESC ? WHOLE.exec(pending.slice(1))?.[0] : undefined;
    if (sequence) return { length: 1 + sequence.length, input: decodeSequence(sequence) };
    if (first === ESC && PARTIAL.test(pending.slice(1))) return undefined;
    return { length: first.length, input: decodeCharacter(first) };
  }
}
