// Which processes are shown, and in what order.

import { isOwnedBy, matcher } from '../../processes/filter.ts';
import type { Process } from '../../processes/process.ts';
import { type Arrangement, listRows, type ProcessRow, treeRows } from '../../processes/rows.ts';
import { SORT_KEYS, type SortKey } from '../../processes/sort-keys.ts';
import { SORT_VALUES } from '../../processes/sort-values.ts';
import type { Order } from '../look/columns.ts';
import type { Settings } from '../settings.ts';
import type { SystemSnapshot } from '../system.ts';

/** By memory, if the settings name a column that isn't there. */
export function processOrder({ sortBy, isDescending, isTree, isByApplication }: Settings): Order & { by: SortKey } {
  const absent = isByApplication ? ['total', 'trend'] : isTree ? [] : ['total'];
  return { by: SORT_KEYS.find((key) => key === sortBy && !absent.includes(key)) ?? 'rss', isDescending };
}

export interface RowChoices {
  readonly settings: Settings;
  readonly users: SystemSnapshot['users'];
  readonly filter: string;
  readonly uids: readonly number[] | undefined;
  readonly folded: ReadonlySet<string>;
  readonly unfolded: ReadonlySet<string>;
  /** They were asked for by PID, so a kernel thread among them is shown. */
  readonly areNamed: boolean;
}

export function arrangementOf({ settings, users }: RowChoices): Arrangement {
  const { by, isDescending } = processOrder(settings);
  const valueOfRow = SORT_VALUES[by];
  const spelling = { users, showsPaths: settings.showsPaths };
  return { sortValue: (row) => valueOfRow(row, spelling), isDescending, putsDumpedFirst: true };
}

export function processRows(processes: readonly Process[], choices: RowChoices): ProcessRow[] {
  const { settings, filter, uids, folded, areNamed } = choices;
  const matches = matcher(filter);
  const showsKernel = settings.showsKernelThreads || areNamed;
  const listed = showsKernel ? processes : processes.filter(({ isKernelThread }) => !isKernelThread);
  const isNarrowed = filter !== '' || uids !== undefined;
  const shown = isNarrowed ? listed.filter((one) => isOwnedBy(one, uids) && matches(one)) : listed;
  const arrangement = arrangementOf(choices);
  return settings.isTree ? treeRows(shown, arrangement, folded) : listRows(shown, arrangement);
}
