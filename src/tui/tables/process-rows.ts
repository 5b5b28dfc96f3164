// Which processes are shown, and in what order.

import { isOwnedBy, matcher } from '../../processes/filter.ts';
import type { Process } from '../../processes/process.ts';
import { type Arrangement, listRows, type ProcessRow, treeRows } from '../../processes/rows.ts';
import { SORT_KEYS, type SortKey } from '../../processes/sort-keys.ts';
import { SORT_VALUES } from '../../processes/sort-values.ts';
import type { Order } from '../look/columns.ts';
import type { Settings } from '../settings.ts';
import type { SystemSnapshot } from '../system.ts';
import { type DumpedChoices, gatherDumped } from './dumped-rows.ts';

/** By memory, if the settings name a column that isn't there. */
export function processOrder({ sortBy, isDescending, isTree, isByApplication }: Settings): Order & { by: SortKey } {
  const absent = isByApplication ? ['total', 'trend'] : isTree ? [] : ['total'];
  return { by: SORT_KEYS.find((key) => key === sortBy && !absent.includes(key)) ?? 'rss', isDescending };
}

export interface RowChoices extends DumpedChoices {
  readonly settings: Settings;
  readonly users: SystemSnapshot['users'];
  readonly filter: string;
  readonly uids: readonly number[] | undefined;
  readonly folded: ReadonlySet<string>;
  /** They were asked for by PID, so a kernel thread among them is shown. */
  readonly areNamed: boolean;
}

export function arrangementOf({ settings, users }: RowChoices): Arrangement {
  const { by, isDescending } = processOrder(settings);
  const valueOfRow = SORT_VALUES[by];
  const spelling = { users, showsPaths: settings.showsPaths };
  return { sortValue: (row) => valueOfRow(row, spelling), isDescending };
}

/** In a tree, one with a descendant that runs stays where it is, to hold the branch. */
function findDumped(processes: readonly Process[], isTree: boolean): Set<Process> {
  const dumped = new Set(processes.filter(({ isDumped }) => isDumped));
  if (!isTree || dumped.size === 0) return dumped;
  const byPid = new Map([...dumped].map((one) => [one.pid, one]));
  for (const one of processes) {
    let parent = one.isDumped || one.hasEnded ? undefined : byPid.get(one.ppid);
    while (parent && dumped.delete(parent)) parent = byPid.get(parent.ppid);
  }
  return dumped;
}

export function processRows(processes: readonly Process[], choices: RowChoices): ProcessRow[] {
  const { settings, filter, uids, folded, areNamed } = choices;
  const matches = matcher(filter);
  const showsKernel = settings.showsKernelThreads || areNamed;
  const listed = showsKernel ? processes : processes.filter(({ isKernelThread }) => !isKernelThread);
  const isNarrowed = filter !== '' || uids !== undefined;
  const shown = isNarrowed ? listed.filter((one) => isOwnedBy(one, uids) && matches(one)) : listed;
  const arrangement = arrangementOf(choices);
  const dumped = findDumped(shown, settings.isTree);
  const others = dumped.size > 0 ? shown.filter((one) => !dumped.has(one)) : shown;
  const rows = settings.isTree ? treeRows(others, arrangement, folded) : listRows(others, arrangement);
  return dumped.size > 0 ? gatherDumped(listRows([...dumped], arrangement), choices).concat(rows) : rows;
}
