import type { DumpMark } from '../../engine/engine.ts';
import { type DumpState, isUnneeded } from '../../processes/dump-state.ts';
import type { Dump } from '../../processes/dumps.ts';
import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import { type Column, sizeCell } from '../look/columns.ts';
import type { Span } from '../look/spans.ts';

export type ImageRow = Dump & { readonly key: string };

export const MEANINGS: Readonly<Record<DumpState, string>> = {
  dumped: 'its process waits for it',
  writing: 'the dump is under way',
  orphaned: 'its process has ended',
  shared: 'others wait for it',
  stale: 'its process runs without it',
  foreign: 'it may be from another host or container',
};

/** A dump with no record has only what its process's mark says. */
export function isPartial(dump: Dump & Pick<DumpMark, 'isPartial'>): boolean {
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

export function placeCell({ path, isMissing, isUnreachable, command }: ImageRow): Span {
  if (isUnreachable) return [`(unreachable) ${path}`, 'bad'];
  if (path) return isMissing ? [`(missing) ${path}`, 'bad'] : path;
  return command ? `| ${command}` : ['(no record of where)', 'dim'];
}

export const IMAGE_COLUMNS: ReadonlyArray<Column<ImageRow>> = [
  { id: 'pid', title: 'PID', width: 7, rank: 0, cell: ({ pid }) => String(pid) },
  { id: 'name', title: 'NAME', width: 15, rank: 2, align: 'left', cell: ({ name }) => name },
  { id: 'state', title: 'STATE', width: 8, rank: 0, align: 'left', cell: stateCell },
  { id: 'freed', title: 'FREED', width: 5, rank: 4, cell: ({ freedBytes }) => knownSize(freedBytes) },
  { id: 'image', title: 'IMAGE', width: 5, rank: 1, cell: ({ imageBytes }) => knownSize(imageBytes) },
  { id: 'age', title: 'AGE', width: 6, rank: 3, cell: age },
  { id: 'engine', title: 'ENGINE', width: 6, rank: 6, align: 'left', cell: ({ engine }) => engine },
  {
    id: 'place',
    title: 'PLACE',
    width: 20,
    maxWidth: Number.POSITIVE_INFINITY,
    rank: 5,
    align: 'left',
    cell: placeCell,
  },
];

/** Those that pruning removes. */
export function unneededOf(dumps: readonly Dump[]): Dump[] {
  return dumps.filter(({ state }) => isUnneeded(state));
}
