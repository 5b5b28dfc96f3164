import { type ReactElement, useMemo } from 'react';
import { fitTo } from '../../src/text/width.ts';
import { HELP_KEYS, KEY_SECTIONS, keyName } from '../../src/tui/keymap.ts';
import { paragraph, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import { closeHelp } from '../../src/tui/state/navigation.ts';
import { useKeys } from '../hooks/use-input.ts';
import { usePage } from '../hooks/use-page.ts';
import { useDispatch } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';

const KEY_CELLS = 16;
const COLUMN_CELLS = 58;
const INTRODUCTION =
  "A dump writes a process's memory to an image and frees it. The process stands still, with its files and " +
  'connections open, until a restore puts the memory back. FREES is what a dump would free. In its dialog, ' +
  'f and t choose how much. The state "partly" is a process that is dumped with some memory left, or an application ' +
  'that is not all dumped: d takes more, and r restores all. Under the graphs, ' +
  'd marks a dump, r a restore and * both. With the mouse, click a row, a heading, a tab or a key.';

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

/** Every key, in two columns where there is room. */
export function HelpView(): ReactElement {
  const dispatch = useDispatch();
  const { width, height } = useViewSize();
  const lines = useMemo(() => helpLines(width), [width]);
  const page = usePage('help', lines, height);
  useKeys(HELP_KEYS, { ...page.actions, leave: () => dispatch(closeHelp) });
  return <TextPane lines={page.visible} width={width} height={height} />;
}
