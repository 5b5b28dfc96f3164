// Who shares an address space, or a table of descriptors.
import { statSync } from 'node:fs';
import { cpu } from '../../arch/index.ts';
import { listReadablePids } from '../../proc/locked-files.ts';
import { unlessGone } from '../../proc/read.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { surveyProcesses } from '../../proc/survey.ts';
import { syscall } from '../../sys/syscall.ts';

const KCMP_VM = 1;
const KCMP_FILES = 2;
const EQUAL = 0;
const ONE_THREAD_LINKS = 3;

const share = (a: number, b: number, what: number): boolean => syscall(cpu().syscalls.kcmp, a, b, what) === EQUAL;

/**
 * Two processes come to share an address space only by the clone that makes one of them. So two that were both in a
 * survey either shared it then, and showed the same start of the stack, or never will.
 */
function listSuspects(pid: number, tid: number): readonly number[] {
  const { stats, newPids } = surveyProcesses();
  const own = readStat(tid)?.stackStart;
  if (!own || newPids.includes(pid) || stats.get(pid)?.stackStart !== own) return listReadablePids();
  const suspects = [...newPids];
  for (const other of stats.values()) {
    // A main thread that has ended shows none.
    if (other.stackStart === own || (other.stackStart === 0 && other.threads > 1)) suspects.push(other.pid);
  }
  return suspects;
}

/** Another process with the address space of `tid`, which is held. */
export function findSharer(pid: number, tid: number): number | undefined {
  const others = listSuspects(pid, tid).filter((other) => other !== pid);
  // A main thread that has ended has no address space, and the others speak for it. The links of `task` count them.
  const speakerOf = (other: number): number =>
    (unlessGone(() => statSync(`/proc/${other}/task`).nlink) ?? 0) > ONE_THREAD_LINKS
      ? (findLiveThread(other) ?? other)
      : other;
  if (share(tid, tid, KCMP_VM)) return others.find((other) => share(tid, speakerOf(other), KCMP_VM));
  // Without kcmp, a twin in all of these counts as a sharer.
  const shape = (id: number): string => {
    const stat = readStat(id);
    return `${stat?.stackStart} ${stat?.virtualBytes} ${stat?.rssPages}`;
  };
  return others.find((other) => shape(other) === shape(tid));
}

/** One thread for each table of descriptors: a thread may have unshared its own. Without kcmp, all of them. */
export function withOwnDescriptors(tids: readonly number[]): number[] {
  const [first = 0] = tids;
  return tids.filter((tid) => tid === first || !share(first, tid, KCMP_FILES));
}
