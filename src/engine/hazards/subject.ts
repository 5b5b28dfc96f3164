import { readlinkSync } from 'node:fs';
import { listNumbers, unlessGone } from '../../proc/read.ts';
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

export function listOpenFiles(tids: readonly number[]): OpenFile[] {
  return withOwnDescriptors(tids).flatMap((tid) =>
    listNumbers(`/proc/${tid}/fd`).flatMap((fd) => {
      const link = `/proc/${tid}/fd/${fd}`;
      const name = unlessGone(() => readlinkSync(link));
      return name === undefined ? [] : { tid, fd, link, name };
    }),
  );
}

/** The queue of completions that Linux AIO maps for each context. */
export const isAioQueue = ({ name, device }: Area): boolean => name.startsWith('/[aio]') && device.startsWith('0:');
