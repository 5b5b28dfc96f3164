// The list beside the History view's graphs.
import { NOTABLE_BYTES } from '../../src/processes/size-history.ts';
import { signedBytes } from '../../src/text/figures.ts';
import { printable } from '../../src/text/printable.ts';
import { fitTo } from '../../src/text/width.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { changesOfMachine, type ListedChange, listGrown, listShrunk } from '../../src/tui/who-grew.ts';

const FIGURE_CELLS = 6;

const figure = (bytes: number): string =>
  (Math.abs(bytes) < NOTABLE_BYTES ? '0' : signedBytes(bytes)).padStart(FIGURE_CELLS);

function changeLine({ name, pid, hasEnded, count, bytes, peakBytes }: ListedChange, width: number): Spans {
  const note = hasEnded ? ` ended${count > 1 ? ` (${count})` : ''}` : ` ${pid}`;
  const peak = peakBytes - Math.max(0, bytes) >= NOTABLE_BYTES ? figure(peakBytes) : '';
  return [
    [figure(bytes), bytes < 0 ? 'good' : 'strong'],
    ` ${peak.padStart(FIGURE_CELLS)} `,
    fitTo(printable(name), Math.max(1, width - 2 * (FIGURE_CELLS + 1) - note.length)).trimEnd(),
    [note, 'dim'],
  ];
}

function section(title: string, changes: readonly ListedChange[], { width, height }: Size): Spans[] {
  const heading: Spans = [[`CHANGE   PEAK ${title}`.padEnd(width), 'heading']];
  const lines = changes.slice(0, height).map((change) => changeLine(change, width));
  return [
    heading,
    ...(lines.length > 0 ? lines : [[[`${' '.repeat(2 * (FIGURE_CELLS + 1))}nothing`, 'dim']] as Spans]),
  ];
}

/** The applications that have grown and shrunk most since a time, and then the memory that may be no process's. */
export function whoGrewLines(system: SystemSnapshot, since: number, { width, height }: Size): Spans[] {
  const changes = system.changes.history.since(since);
  const [grown, shrunk] = [listGrown(changes), listShrunk(changes)];
  const others = changesOfMachine(system, since).filter(({ bytes }) => Math.abs(bytes) >= NOTABLE_BYTES);
  // Two headings, and the line of the others.
  const room = Math.max(2, height - 3);
  const forShrunk = Math.max(
    1,
    Math.min(shrunk.length, Math.max(Math.floor(room / 3), room - Math.max(1, grown.length))),
  );
  return [
    ...section('GREW', grown, { width, height: room - forShrunk }),
    ...section('SHRANK', shrunk, { width, height: forShrunk }),
    joinFitting(
      others.map(({ name, bytes }) => fact(name, signedBytes(bytes))),
      width,
    ),
  ];
}
