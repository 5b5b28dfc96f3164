// Saying which processes a restore has left waiting.
import { isDumped, looksParked } from '../../engine/state.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { readStatus } from '../../proc/status.ts';
import type { Dump } from '../../processes/dumps.ts';
import { findNearestAncestors } from '../../processes/family.ts';
import { listSome, nameOf } from '../../text/names.ts';
import { mayCallerRestore } from './entitlement.ts';

const SIGKILL_BIT = 1n << 8n;
/** No more PIDs than this go into a command for the user to copy. */
const MOST_IN_COMMAND = 12;

/** False once it runs, has ended or is ending. Any user can see that a thread is parked. */
export function mayWaitForRestore(pid: number): boolean {
  const tid = findLiveThread(pid);
  const status = tid === undefined ? undefined : readStatus(tid);
  if (!status || status.tgid !== pid || status.pendingSignals & SIGKILL_BIT) return false;
  const stat = readStat(pid);
  return stat !== undefined && (looksParked(status) || isDumped(stat));
}

/** The other dumped processes that were dumped as one with these, or descend from them. */
export function listCompanions(pids: readonly number[], dumps: readonly Dump[]): Dump[] {
  const chosen = new Set(pids);
  const others = dumps.filter(
    ({ pid, state, record }) => state === 'dumped' && !chosen.has(pid) && mayCallerRestore(record),
  );
  // The last dump of a PID is the one that it waits in, or was killed in.
  const latest = new Map(dumps.filter(({ pid }) => chosen.has(pid)).map(({ pid, group }) => [pid, group]));
  const groups = new Set([...latest.values()].filter((group) => group !== undefined));
  const ancestors = findNearestAncestors(
    others.map(({ pid }) => pid),
    chosen,
  );
  return others.filter(({ pid, group }) => (group !== undefined && groups.has(group)) || ancestors.has(pid));
}

/** Whole sentences, or nothing if none of them waits any longer. */
export function describeCompanions(companions: readonly Dump[]): string[] {
  const waiting = companions.filter(({ pid }) => mayWaitForRestore(pid));
  if (waiting.length === 0) return [];
  const pids = waiting.map(({ pid }) => pid);
  const [verb, them] = pids.length > 1 ? ['are', 'them'] : ['is', 'it'];
  const words =
    pids.length > MOST_IN_COMMAND ? '--all' : [...(pids.length > 1 ? ['--together'] : []), ...pids].join(' ');
  return [`${listSome(waiting.map(nameOf))} ${verb} still dumped: \`dumptop restore ${words}\` brings ${them} back.`];
}
