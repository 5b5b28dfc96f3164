import { fitTo } from '../../text/width.ts';
import { type Binding, KEY_SECTIONS, keyName, MOVE_KEYS } from '../keymap.ts';
import { paragraph, type Spans, widthOfSpans } from '../look/spans.ts';
import type { Body, Desk, View } from '../model.ts';
import type { Size } from '../terminal/terminal.ts';
import { Pager } from './pager.ts';

const [KEY_CELLS, COLUMN_CELLS] = [16, 58];
const INTRODUCTION =
  "A dump writes a process's memory to an image and frees it. The process stands still, with its files and " +
  'connections open, until a restore puts the memory back. FREES is what a dump would free. With the mouse, click a ' +
  'row, a heading, a tab or a key.';

const CLOSE: Binding<'leave'> = {
  action: 'leave',
  keys: ['escape', 'q', '?', 'h', 'f1', 'enter'],
  label: 'Back',
  help: '',
};

function keyLines(width: number): Spans[] {
  return KEY_SECTIONS.flatMap(([title, bindings]): Spans[] => [
    [[title, 'strong']],
    ...bindings.flatMap(({ keys, help }) =>
      paragraph(help, width - KEY_CELLS - 1).map(
        (line, index): Spans => [
          [fitTo(index === 0 ? ` ${keys.map(keyName).join(' ')}` : '', KEY_CELLS), 'accent'],
          ...line,
        ],
      ),
    ),
    [],
  ]);
}

function helpLines(width: number): Spans[] {
  const columns = Math.max(1, Math.min(2, Math.floor(width / COLUMN_CELLS)));
  const each = Math.floor(width / columns);
  const lines = keyLines(each);
  const height = columns === 1 ? lines.length : lines.findIndex((line) => line.length === 0) + 1;
  const rows = Array.from({ length: Math.max(height, lines.length - height) }, (_, y): Spans => {
    const left = (y < height && lines[y]) || [];
    return [...left, ' '.repeat(Math.max(0, each - widthOfSpans(left))), ...(lines[height + y] ?? [])];
  });
  return [...rows, ...paragraph(INTRODUCTION, width)];
}

export class HelpView extends Pager implements View {
  readonly title = 'Help';
  readonly bindings = [CLOSE, ...MOVE_KEYS.map((key) => (key.action === 'pageDown' ? { ...key, label: 'More' } : key))];
  readonly actions = { ...this.moves, leave: () => this.desk.cover() };

  constructor(private readonly desk: Desk) {
    super();
  }

  body({ width, height }: Size): Body {
    return this.page(helpLines(width), height);
  }
}
