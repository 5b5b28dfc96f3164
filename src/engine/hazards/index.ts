// Ways in which something other than the process's own threads can reach its pages. The ptrace engine can't see which
// pages those are, so it refuses the process.
import { readlinkSync } from 'node:fs';
import { Failure } from '../../errors.ts';
import { listNumbers, unlessGone } from '../../proc/read.ts';
import type { Area } from '../../proc/smaps.ts';
import { readStatus } from '../../proc/status.ts';
import { formatBytes } from '../../text/sizes.ts';
import { findDriver } from './drivers.ts';
import { findBusyRing } from './io-uring.ts';
import { findSharer, withOwnDescriptors } from './sharing.ts';
import type { OpenFile } from './subject.ts';

export function pinnedRefusal(cause: string): Failure {
  return new Failure('refused', `${cause}, and the pages in use can't be told from the rest`);
}

function listOpenFiles(tid: number): OpenFile[] {
  return listNumbers(`/proc/${tid}/fd`).flatMap((fd) => {
    const link = `/proc/${tid}/fd/${fd}`;
    const name = unlessGone(() => readlinkSync(link));
    return name === undefined ? [] : { tid, fd, link, name };
  });
}

/** `tids` are the threads of a held process. */
export function findHazard(pid: number, tids: readonly number[], areas: readonly Area[]): Failure | undefined {
  const [tid = pid] = tids;
  const pinnedBytes = readStatus(tid)?.pinnedBytes;
  if (pinnedBytes) return pinnedRefusal(`it has ${formatBytes(pinnedBytes)} pinned for I/O`);
  if (areas.some(({ name }) => name.startsWith('/[aio]'))) return pinnedRefusal('it uses Linux AIO');
  const sharer = findSharer(pid, tid);
  if (sharer) return new Failure('refused', `it shares its address space with process ${sharer}`);
  const subject = { pid, tid, areas, files: withOwnDescriptors(tids).flatMap(listOpenFiles) };
  const cause = findDriver(subject) ?? findBusyRing(subject);
  return cause === undefined ? undefined : pinnedRefusal(cause);
}
