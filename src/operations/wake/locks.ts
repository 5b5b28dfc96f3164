// Whether another process waits for a file lock or a lease that a process holds.
import { readText } from '../../proc/read.ts';
import type { Descriptors } from './descriptors.ts';

/** Reading /proc/locks holds up every lock on the machine for a moment, so all share one reading for this long. */
const FRESH_MS = 500;
/** `1: -> FLOCK  ADVISORY  WRITE 740 08:01:4026 0 EOF`. A lock goes by its last four words: owner, file and range. */
const LINE = /^(?:lock:\t)?(\d+): +(-> )?.* (-?\d+ \S+ \d+ \w+)$/gm;

interface Table {
  readonly readAt: number;
  readonly held: readonly string[];
  readonly wanted: ReadonlySet<string>;
}

let table: Table | undefined;

function readTable(): Table {
  if (table && performance.now() - table.readAt < FRESH_MS) return table;
  const held = new Map<string, string>();
  const wanted = new Set<string>();
  // A waiter comes after the lock that it waits for, under the same number.
  for (const [, number = '', isWaiter, lock = ''] of (readText('/proc/locks') ?? '').matchAll(LINE)) {
    if (isWaiter) wanted.add(held.get(number) ?? '');
    else held.set(number, lock);
  }
  table = { readAt: performance.now(), held: [...held.values()], wanted };
  return table;
}

/** Those that it holds through a descriptor, whoever took them. */
export function listLocks(descriptors: Descriptors): string[] {
  return descriptors
    .matching(/^\//)
    .flatMap(([fd]) => Array.from(descriptors.readInfo(fd).matchAll(LINE), ([, , , lock = '']) => lock));
}

/** Those that it took. A mapping keeps one after its descriptor is closed. */
export function listLocksTakenBy(pid: number): string[] {
  return readTable().held.filter((lock) => lock.startsWith(`${pid} `));
}

export function isAnyWanted(locks: readonly string[]): boolean {
  return locks.some((lock) => readTable().wanted.has(lock));
}

/** Inside a PID namespace, /proc/locks leaves out a lock whose taker has ended, along with its waiters. */
export function isUnlisted(lock: string): boolean {
  return lock.startsWith('0 ');
}
