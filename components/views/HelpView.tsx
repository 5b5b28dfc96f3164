import { type ReactElement, useMemo } from 'react';
import { fitTo, wrap } from '../../src/text/width.ts';
import { HELP_KEYS, helpEntries, KEY_SECTIONS } from '../../src/tui/keymap.ts';
import { paragraph, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';
import { closeHelp } from '../../src/tui/state/navigation.ts';
import { useKeys } from '../hooks/use-input.ts';
import { usePage } from '../hooks/use-page.ts';
import { useDispatch } from '../hooks/use-screen.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { TextPane } from '../Pane.tsx';

const KEY_CELLS = 18;
const COLUMN_CELLS = 58;
const GAP_CELLS = 2;
const INTRODUCTION =
  "A dump writes a process's memory to an image and frees it. The process stands still, with its files and " +
  'connections open, until a restore puts the memory back. FREES is what a dump would free. In its dialog, ' +
  'f and t choose how much. The state "partly" is a process that is dumped with some memory left, or an application ' +
  'that is not all dumped: d takes more, and r restores all. A filter takes a|b, cwd:, notebook:, port: and tty:. Under the graphs, ' +
  'd marks a dump, r a restore and * both. With the mouse, click a row, a heading, a tab or a key.';

/** Keys that are too many for their column go on in the next line, as the words do. */
function sectionLines([title, bindings]: (typeof KEY_SECTIONS)[number], width: number): Spans[] {
  const lines = helpEntries(bindings).flatMap(({ names, help }) => {
    const keys = wrap(names.join(' '), KEY_CELLS - GAP_CELLS);
    const words = paragraph(help, width - KEY_CELLS - 1);
    return Array.from(
      { length: Math.max(keys.length, words.length) },
      (_, y): Spans => [[fitTo(` ${keys[y] ?? ''}`, KEY_CELLS + 1), 'accent'], ...(words[y] ?? [])],
    );
  });
  return [[[title, 'strong']], ...lines, []];
}

/** The sections are parted where the taller column is shortest. */
function sideBySide(sections: readonly Spans[][], leftWidth: number): Spans[] {
  const heightAt = (at: number): number =>
    Math.max(sections.slice(0, at).flat().length, sections.slice(at).flat().length);
  const parting = [...sections.keys()].reduce((best, at) => (heightAt(at) < heightAt(best) ? at : best));
  const [left, right] = [sections.slice(0, parting).flat(), sections.slice(parting).flat()];
  return Array.from({ length: heightAt(parting) }, (_, y): Spans => {
    const line = left[y] ?? [];
    return [...line, ' '.repeat(leftWidth - widthOfSpans(line)), ...(right[y] ?? [])];
  });
}

function helpLines(width: number): Spans[] {
  const half = Math.floor(width / 2);
  const hasTwoColumns = half >= COLUMN_CELLS;
  const each = hasTwoColumns ? half - GAP_CELLS : width;
  const sections = [...KEY_SECTIONS.map((section) => sectionLines(section, each)), paragraph(INTRODUCTION, each)];
  return hasTwoColumns ? sideBySide(sections, half) : sections.flat();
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
