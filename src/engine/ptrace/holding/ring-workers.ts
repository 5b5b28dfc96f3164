// The threads that the kernel starts in a process for io_uring. They never run its code, and can't be parked.
import { readText, unlessGone } from '../../../proc/read.ts';
import { detach, getRegisters } from '../ptrace.ts';
import type { Attachment } from './attach.ts';

const PF_IO_WORKER = 0x10;
/** In /proc/PID/stat, after the name. */
const FLAGS_FIELD = 6;

function isRingWorker(tid: number): boolean {
  if (getRegisters(tid).pc !== 0) return false;
  const stat = readText(`/proc/${tid}/task/${tid}/stat`) ?? '';
  return (Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[FLAGS_FIELD]) & PF_IO_WORKER) !== 0;
}

/** Lets them go on with their requests, and gives the attachment to the other threads. */
export function releaseRingWorkers(attachment: Attachment): Attachment {
  const workers = new Set(attachment.tids.filter(isRingWorker));
  if (workers.size === 0) return attachment;
  for (const tid of workers) unlessGone(() => detach(tid));
  return { ...attachment, tids: attachment.tids.filter((tid) => !workers.has(tid)) };
}
