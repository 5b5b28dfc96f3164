// Who shares an address space, or a table of descriptors.
import { statSync } from 'node:fs';
import { cpu } from '../../arch/index.ts';
import { listPids, unlessGone } from '../../proc/read.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { syscall } from '../../sys/syscall.ts';
import { SharerSuspects } from './sharer-suspects.ts';

const KCMP_VM = 1;
const KCMP_FILES = 2;
const EQUAL = 0;
const ONE_THREAD_LINKS = 3;

const share = (a: number, b: number, what: number): boolean => syscall(cpu().syscalls.kcmp, a, b, what) === EQUAL;

let suspects: SharerSuspects | undefined;

/** Another process with the address space of `tid`. */
export function findSharer(pid: number, tid: number): number | undefined {
  // A dump of one process is quicker without them.
  const others = (suspects?.list(pid, tid) ?? listPids()).filter((other) => other !== pid);
  suspects ??= new SharerSuspects();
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
