import type { Parked } from '../../engine/state.ts';
import { type DumpState, isUnneeded } from '../../processes/dump-state.ts';
import type { Dump } from '../../processes/dumps.ts';
import { userLabelOf } from '../../store/purpose.ts';
import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import { widthOf } from '../../text/width.ts';
import { type Column, sizeCell } from '../look/columns.ts';
import { type Span, textOf } from '../look/spans.ts';

export type ImageRow = Dump & {
  readonly key: string;
  /** The name of the user who made it. */
  readonly dumper?: string;
};

export const MEANINGS: Readonly<Record<DumpState, string>> = {
  dumped: 'its process waits for it',
  writing: 'the dump is under way',
  orphaned: 'its process has ended',
  shared: 'others wait for it',
  stale: 'its process runs without it',
  foreign: 'it may be from another host or container',
};

/** A dump with no record has only what its process says. */
export function isPartial(dump: Dump & Pick<Parked, 'isPartial'>): boolean {
  return dump.state === 'dumped' && (dump.isPartial === true || Boolean(dump.remainingBytes));
}

export function meaningOf(dump: Dump): string {
  if (!isPartial(dump)) return MEANINGS[dump.state];
  const rest = dump.remainingBytes ? `${formatBytes(dump.remainingBytes)} is` : 'more is';
  return `${MEANINGS.dumped}, and ${rest} left to take with d`;
}

const knownSize = (bytes: number | undefined): Span => (bytes === undefined ? '-' : sizeCell(bytes));
const age = ({ createdMs }: ImageRow): string =>
  createdMs === undefined ? '-' : formatDuration(Date.now() - createdMs);
export const stateCell = (row: ImageRow): Span => [
  isPartial(row) ? 'partly' : row.state,
  row.state === 'dumped' ? 'dumped' : row.state === 'writing' ? 'accent' : 'bad',
];

export function placeCell({ path, isMissing, isUnreachable, command, notice }: ImageRow): Span {
  if (notice) return ['(root has it)', 'dim'];
  if (isUnreachable) return [`(unreachable) ${path}`, 'bad'];
  if (path) return isMissing ? [`(missing) ${path}`, 'bad'] : path;
  return command ? `| ${command}` : ['(no record of where)', 'dim'];
}

const imageCell = ({ imageBytes, isMissing, isUnreachable }: ImageRow): Span =>
  isMissing || isUnreachable ? [isMissing ? 'missing' : 'silent', 'bad'] : knownSize(imageBytes);
const signalCell = ({ waitingSignal }: ImageRow): Span => [waitingSignal?.name ?? '', 'bad'];
const labelCell = ({ label }: ImageRow): string => userLabelOf(label) ?? '';
const whyCell = ({ purpose, createdMs }: ImageRow): string => purpose?.cause ?? (createdMs ? 'request' : '-');

/** A column of text is as wide as its longest cell, up to `most`, and is left out if all its cells are empty. */
function textColumn(
  rows: readonly ImageRow[],
  column: Pick<Column<ImageRow>, 'title' | 'rank'> & { cell(row: ImageRow): Span },
  most: number,
): Array<Column<ImageRow>> {
  const longest = rows.reduce((cells, row) => Math.max(cells, widthOf(textOf(column.cell(row)))), 0);
  const width = Math.min(most, Math.max(column.title.length, longest));
  return longest === 0 ? [] : [{ ...column, id: column.title.toLowerCase(), width, align: 'left' }];
}

export function imageColumns(rows: readonly ImageRow[]): Array<Column<ImageRow>> {
  return [
    { id: 'pid', title: 'PID', width: 7, rank: 0, cell: ({ pid }) => String(pid) },
    ...textColumn(rows, { title: 'NAME', rank: 2, cell: ({ title, name }) => title ?? name }, 20),
    { id: 'state', title: 'STATE', width: 8, rank: 0, align: 'left', cell: stateCell },
    ...textColumn(rows, { title: 'SIGNAL', rank: 1, cell: signalCell }, 9),
    { id: 'freed', title: 'FREED', width: 5, rank: 8, cell: ({ freedBytes }) => knownSize(freedBytes) },
    { id: 'image', title: 'IMAGE', width: 7, rank: 4, cell: imageCell },
    { id: 'age', title: 'AGE', width: 6, rank: 3, cell: age },
    ...textColumn(rows, { title: 'BY', rank: 7, cell: ({ dumper }) => dumper ?? '' }, 8),
    ...textColumn(rows, { title: 'WHY', rank: 6, cell: whyCell }, 8),
    ...textColumn(rows, { title: 'LABEL', rank: 5, cell: labelCell }, 16),
    { id: 'engine', title: 'ENGINE', width: 6, rank: 10, align: 'left', cell: ({ engine }) => engine },
    {
      id: 'command',
      title: 'COMMAND',
      width: 16,
      maxWidth: Number.POSITIVE_INFINITY,
      rank: 9,
      align: 'left',
      cell: ({ commandLine }) => commandLine ?? '',
    },
  ];
}

/** Those that pruning removes. */
export function unneededOf(dumps: readonly Dump[]): Dump[] {
  return dumps.filter(({ state }) => isUnneeded(state));
}
