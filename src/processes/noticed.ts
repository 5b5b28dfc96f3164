// What root has dumped of this user's: the notices, checked against the processes.
import { isParked, looksParked, readState } from '../engine/state.ts';
import { readMachine } from '../proc/machine.ts';
import { findLiveThread } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isAlive } from '../proc/target.ts';
import { UserNames } from '../proc/users.ts';
import { readNotices } from '../store/notices.ts';
import { userLabelOf } from '../store/purpose.ts';
import type { DumpRecord } from '../store/record.ts';
import { lazily } from '../sys/libc.ts';
import type { Dump } from './dumps.ts';

/** Under Yama a user can't read the note of their own process, but can see that it is parked. */
function isWaiting(notice: DumpRecord): boolean {
  if (!isAlive(notice)) return false;
  const state = readState(notice);
  if (isParked(state)) return state.id === notice.id;
  return state.kind === 'unknown' && looksParked(readStatus(findLiveThread(notice.pid) ?? notice.pid));
}

/** The notices of the processes that still wait, and of those the newest. */
export function listNotices(pids?: readonly number[]): DumpRecord[] {
  const notices = readNotices().filter(({ pid }) => pids?.includes(pid) ?? true);
  const here = notices.length > 0 ? readMachine() : undefined;
  const isHere = ({ bootId, pidNamespace }: DumpRecord): boolean =>
    bootId === here?.bootId && pidNamespace === here.pidNamespace;
  return [...new Map(notices.filter((one) => isHere(one) && isWaiting(one)).map((one) => [one.pid, one])).values()];
}

export function findNotice(pid: number): DumpRecord | undefined {
  return listNotices([pid])[0];
}

const userNames = lazily(() => new UserNames());

/** As dumps that have no record, so that nothing prunes or adopts them. */
export async function listNoticed(pids?: readonly number[]): Promise<Dump[]> {
  const notices = listNotices(pids);
  if (notices.length === 0) return [];
  const users = userNames();
  for (const { dumperUid = 0 } of notices) users.of(dumperUid);
  await users.lookUp();
  return notices.map((record) => {
    const { dumperUid = 0, createdMs, purpose, label, isServed } = record;
    const notice = {
      dumper: users.of(dumperUid),
      createdMs,
      cause: purpose?.cause,
      label: userLabelOf(label),
      isServed,
    };
    return { ...record, state: 'dumped', isMissing: false, notice };
  });
}
