import { Failure } from '../../errors.ts';
import { hasGpu } from '../../gpu/cards.ts';
import { type ListedProcess, listRepeatedly } from '../../operations/reports/list.ts';
import { limitAllWaits } from '../../proc/locked-files.ts';
import { findUid } from '../../proc/users.ts';
import type { ListMembers } from '../../processes/application.ts';
import { LIST_SORT_KEYS } from '../../processes/sort-keys.ts';
import { withTitle } from '../../processes/titles.ts';
import { isElsewhere } from '../../processes/units.ts';
import { shortBytes, shortPercent } from '../../text/figures.ts';
import { describeImage } from '../../text/images.ts';
import { detectTheme, toAscii } from '../../tui/look/theme.ts';
import { isOutputOpen, print, printJson, printTable, warn } from '../output.ts';
import type { ViewFlags } from '../view-options.ts';

export interface ListFlags extends ViewFlags {
  readonly pid?: readonly number[];
  readonly listMembers?: ListMembers;
  readonly json?: boolean;
}

interface Column {
  readonly title: string;
  readonly isText?: boolean;
  cell(row: ListedProcess): string;
}

function stateCell({ entry }: ListedProcess): string {
  return entry.dumped ? (entry.partlyDumped ? 'partly' : 'dumped') : entry.state;
}

function commandCell({ entry, branch, dump }: ListedProcess): string {
  const lines = detectTheme(process.env).hasUnicode ? branch : toAscii(branch);
  const { name, title, command } = entry;
  return lines + describeImage(dump) + (title === name ? command : withTitle(title, command));
}

const COLUMNS: readonly Column[] = [
  { title: 'PID', cell: ({ entry }) => String(entry.pid) },
  { title: 'USER', isText: true, cell: ({ entry }) => entry.user },
  { title: 'RSS', cell: ({ entry }) => shortBytes(entry.rssBytes) },
  { title: 'TOTAL', cell: ({ totalBytes }) => shortBytes(totalBytes) },
  { title: 'FREES', cell: ({ entry }) => shortBytes(entry.freeableBytes) },
  { title: 'GPU', cell: ({ entry }) => (entry.gpuBytes === null ? '-' : shortBytes(entry.gpuBytes)) },
  { title: 'SWAP', cell: ({ entry }) => shortBytes(entry.swapBytes) },
  { title: '%MEM', cell: ({ entry }) => shortPercent(entry.memoryPercent) },
  { title: '%CPU', cell: ({ entry }) => shortPercent(entry.cpuPercent) },
  { title: 'UNIT', isText: true, cell: ({ unit }) => unit?.name ?? '-' },
  { title: 'STATE', isText: true, cell: stateCell },
  { title: 'COMMAND', isText: true, cell: commandCell },
];

function printList(rows: readonly ListedProcess[], isTree: boolean, isByUnit: boolean): void {
  const hasUnits = isByUnit || rows.some(({ unit }) => isElsewhere(unit));
  const isShown: Record<string, boolean> = { TOTAL: isTree, UNIT: hasUnits, GPU: hasGpu() };
  const columns = COLUMNS.filter(({ title }) => isShown[title] ?? true);
  printTable(
    [columns.map(({ title }) => title), ...rows.map((row) => columns.map(({ cell }) => cell(row)))],
    columns.flatMap(({ isText }, at) => (isText ? [] : at)),
  );
}

export async function runList(flags: ListFlags): Promise<void> {
  limitAllWaits();
  const { pid, listMembers, filter, batch, iterations = batch ? Number.POSITIVE_INFINITY : 1 } = flags;
  const sortKey = LIST_SORT_KEYS.find((key) => key === (flags.sortKey ?? 'rss'));
  if (!sortKey) {
    const remedy = `A list sorts by ${LIST_SORT_KEYS.join(', ')}.`;
    throw new Failure('usage', `only the screen has the column ${flags.sortKey}`, remedy);
  }
  const isTree = flags.tree === true || sortKey === 'total';
  const choices = { pids: pid, listMembers, uids: flags.user?.map(findUid), filter, sortKey, isTree };
  let printed = 0;
  for await (const rows of listRepeatedly({ ...choices, delayMs: flags.delay, onWarning: warn })) {
    if (flags.json) printJson(rows.map((row) => ({ ...row.entry, ...row.readSurroundings() })));
    else {
      if (printed > 0) print('');
      printList(rows, isTree, sortKey === 'unit');
    }
    if (++printed >= iterations || !(await isOutputOpen())) return;
  }
}
