import { errorCode, Failure } from '../errors.ts';
import { findLiveThread, readStat } from './stat.ts';
import { readStatus } from './status.ts';

/** A PID is used again; a PID with its start time is not, until the next boot. */
export interface ProcessId {
  readonly pid: number;
  readonly startTicks: number;
}

export interface Target extends ProcessId {
  readonly name: string;
  readonly uid: number;
}

/** The PID of the process that a thread belongs to. Any other number comes back as it is. */
export function processOf(id: number): number {
  return readStatus(id)?.tgid ?? id;
}

export function findTarget(pid: number): Target {
  const stat = readStat(pid);
  const status = readStatus(pid);
  if (!stat || !status) throw new Failure('not-found', 'there is no such process');
  if (status.tgid !== pid) {
    throw new Failure('usage', `it is a thread of process ${status.tgid}`, `Name ${status.tgid} instead.`);
  }
  return { pid, startTicks: stat.startTicks, name: stat.name, uid: status.uid };
}

/** Whether this very process is still there, with a thread that has not ended. */
export function isAlive({ pid, startTicks }: ProcessId): boolean {
  return readStat(pid)?.startTicks === startTicks && findLiveThread(pid) !== undefined;
}

export function residentBytes({ pid }: ProcessId): number {
  return readStatus(findLiveThread(pid) ?? pid)?.rssBytes ?? 0;
}

/** The kernel's own word, which hidepid and mounts over /proc don't change. */
export function isPidFree(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return errorCode(error) === 'ESRCH';
  }
}
