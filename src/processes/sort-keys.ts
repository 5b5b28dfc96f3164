// The columns that processes can be sorted by, under their ids.
import { Failure } from '../errors.ts';

export const LIST_SORT_KEYS = [
  'pid',
  'user',
  'rss',
  'total',
  'frees',
  'swap',
  'gpu',
  'mem',
  'cpu',
  'unit',
  'state',
  'command',
] as const;
/** The others need a history, which only the screen has. */
export const SORT_KEYS = [...LIST_SORT_KEYS, 'change', 'trend', 'growth', 'idle', 'read', 'write'] as const;

export type SortKey = (typeof SORT_KEYS)[number];
export type ListSortKey = (typeof LIST_SORT_KEYS)[number];

/** The headings, and what top and htop call the same columns. */
const OTHER_NAMES = new Map<string, SortKey>([
  ['%mem', 'mem'],
  ['percent_mem', 'mem'],
  ['%cpu', 'cpu'],
  ['percent_cpu', 'cpu'],
  ['res', 'rss'],
  ['m_resident', 'rss'],
  ['m_swap', 'swap'],
  ['io_read_rate', 'read'],
  ['io_write_rate', 'write'],
  ['s', 'state'],
  ['comm', 'command'],
  ['container', 'unit'],
]);

export function parseSortKey<Key extends SortKey>(text: string, keys: readonly Key[]): Key {
  const name = text.trim().toLowerCase();
  const key = keys.find((one) => one === (OTHER_NAMES.get(name) ?? name));
  if (key) return key;
  throw new Failure('usage', `expected one of ${keys.join(', ')}`);
}

/** Figures sort largest first, and text and ids from the start. */
export function sortsDescending(key: SortKey): boolean {
  return !['pid', 'user', 'unit', 'state', 'command'].includes(key);
}
