// What each column is sorted by.
import type { UserNames } from '../proc/users.ts';
import { latestOf, type ProcessRow } from './rows.ts';
import type { SortKey } from './sort-keys.ts';
import { commandOf, titleOfApplication } from './titles.ts';

export interface Spelling {
  readonly users: Pick<UserNames, 'of'>;
  readonly showsPaths: boolean;
}

/** After any name. */
const NO_UNIT = '\uffff';

export const SORT_VALUES: Readonly<Record<SortKey, (row: ProcessRow, spelling: Spelling) => number | string>> = {
  pid: ({ process }) => process.pid,
  user: ({ process }, { users }) => users.of(process.uid),
  rss: ({ figures }) => figures.rssBytes,
  total: ({ totalBytes }) => totalBytes,
  frees: ({ figures }) => figures.freeableBytes,
  swap: ({ figures }) => figures.swapBytes,
  gpu: ({ figures }) => figures.gpuBytes,
  mem: ({ figures }) => figures.rssBytes,
  cpu: ({ figures }) => figures.cpuPercent,
  change: ({ figures }) => figures.changeBytes,
  trend: ({ figures }) => figures.growthBytesPerSecond,
  growth: ({ figures }) => figures.growthBytesPerSecond,
  idle: (row) => -latestOf(row).activeAt,
  read: ({ figures }) => figures.readBytesPerSecond,
  write: ({ figures }) => figures.writeBytesPerSecond,
  unit: ({ process }) => process.unit?.name ?? NO_UNIT,
  state: ({ process }) => process.state,
  command: ({ process, application }, { showsPaths }) =>
    (application ? titleOfApplication(application) : commandOf(process, showsPaths)).toLowerCase(),
};
