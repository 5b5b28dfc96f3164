// The dumped rows at the top of the table. They have no size left to keep them in sight, and must not hide what runs.
import { parentsFirst } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import { addFigures, type ProcessRow, processesOf } from '../../processes/rows.ts';
import { titleOf, titleOfApplication } from '../../processes/titles.ts';
import { listSome } from '../../text/names.ts';

export interface DumpedChoices {
  /** The keys of the rows that show what they stand for. */
  readonly unfolded: ReadonlySet<string>;
  /** How many rows there may be, until the user unfolds one. */
  readonly mostDumpedRows: number;
}

const OLDER_KEY = 'older dumps';

export function isAllDumped(row: ProcessRow): boolean {
  return row.application ? row.application.members.every(({ isDumped }) => isDumped) : row.process.isDumped;
}

/** One row in place of several, which follow it once it is unfolded. */
function gather(foldKey: string, name: string, rows: readonly ProcessRow[]): ProcessRow {
  const members = parentsFirst(rows.flatMap(processesOf));
  const figures = rows.map((row) => row.figures).reduce(addFigures);
  const application = { key: foldKey, kind: 'dumps', name, members } as const;
  const process = members[0] as Process;
  return { key: foldKey, foldKey, application, process, figures, branch: '▸ ', totalBytes: figures.rssBytes };
}

function below(foldKey: string, rows: readonly ProcessRow[]): ProcessRow[] {
  return rows.map((row) => ({ ...row, foldKey: row.foldKey ?? foldKey, branch: `  ${row.branch || '  '}` }));
}

/** By the programs at the top of its families. */
function nameGroup(rows: readonly ProcessRow[]): string {
  const pids = new Set(rows.flatMap(processesOf).map(({ pid }) => pid));
  const titles = rows
    .filter(({ process }) => !pids.has(process.ppid))
    .map(({ application, process }) => (application ? titleOfApplication(application) : titleOf(process)));
  return listSome([...new Set(titles)], 3);
}

/** The row of what was dumped together, with those that it unfolds into. */
function groupRows(foldKey: string, rows: readonly ProcessRow[], { unfolded }: DumpedChoices): ProcessRow[] {
  if (rows.length === 1) return [...rows];
  const head = gather(foldKey, nameGroup(rows), rows);
  if (unfolded.has(foldKey)) return [{ ...head, branch: '▾ ' }, ...below(foldKey, rows)];
  // It takes over the selection of any of its rows at the dump, and hands that to the first at the restore.
  const first = rows.find(({ process }) => process === head.process) ?? head;
  return [{ ...head, key: first.key, standsFor: new Set([foldKey, ...rows.map(({ key }) => key)]) }];
}

function latestDumpMs(rows: readonly ProcessRow[]): number {
  return rows.flatMap(processesOf).reduce((latest, { dump }) => Math.max(latest, dump?.createdMs ?? 0), 0);
}

/** What was dumped together gets one row. If that leaves too many, the oldest share the last. */
export function gatherDumped(dumped: readonly ProcessRow[], choices: DumpedChoices): ProcessRow[] {
  const { mostDumpedRows, unfolded } = choices;
  const byKey = new Map<string, ProcessRow[]>();
  for (const row of dumped) {
    const key = `dumps ${row.process.dump?.group ?? row.key}`;
    if (!byKey.get(key)?.push(row)) byKey.set(key, [row]);
  }
  const groups = [...byKey].map(([key, rows]) => ({ key, rows, dumpedMs: latestDumpMs(rows) }));
  const rowsOf = (some: typeof groups): ProcessRow[] => some.flatMap(({ key, rows }) => groupRows(key, rows, choices));
  if (groups.length <= mostDumpedRows) return rowsOf(groups);
  const newest = new Set(groups.toSorted((a, b) => b.dumpedMs - a.dumpedMs).slice(0, mostDumpedRows - 1));
  const older = groups.filter((group) => !newest.has(group));
  const name = `${older.length} ${newest.size > 0 ? 'older ' : ''}dumps`;
  const head = gather(
    OLDER_KEY,
    name,
    older.flatMap(({ rows }) => rows),
  );
  const last = unfolded.has(OLDER_KEY) ? [{ ...head, branch: '▾ ' }, ...below(OLDER_KEY, rowsOf(older))] : [head];
  return [...rowsOf(groups.filter((group) => newest.has(group))), ...last];
}
