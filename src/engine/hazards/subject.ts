import { readdirSync, readlinkSync } from 'node:fs';
import { unlessEnded } from '../../proc/read.ts';
import type { Area } from '../../proc/smaps.ts';
import { withOwnDescriptors } from './sharing.ts';

export interface OpenFile {
  /** A thread that has it. */
  readonly tid: number;
  readonly fd: number;
  /** Its link in /proc, and what that says. */
  readonly link: string;
  readonly name: string;
}

/** What a held process has open and mapped. */
export interface Subject {
  readonly pid: number;
  readonly tid: number;
  readonly files: readonly OpenFile[];
  readonly areas: readonly Area[];
  /** The kernel has started threads in it for io_uring. */
  readonly hasRingWorkers: boolean;
}

/** Throws the system's error if this user may not look. */
export function listOpenFiles(tids: readonly number[]): OpenFile[] {
  return withOwnDescriptors(tids).flatMap((tid) =>
    unlessEnded(() => readdirSync(`/proc/${tid}/fd`)).flatMap((fd) => {
      const link = `/proc/${tid}/fd/${fd}`;
      return unlessEnded(() => [{ tid, fd: Number(fd), link, name: readlinkSync(link) }]);
    }),
  );
}

/** The queue of completions that Linux AIO maps for each context. */
export const isAioQueue = ({ name, device }: Area): boolean => name.startsWith('/[aio]') && device.startsWith('0:');
