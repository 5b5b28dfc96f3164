// Reading a ring's two queues through a descriptor of it.
import { closeSync } from 'node:fs';
import { cpu } from '../../arch/index.ts';
import { field } from '../../proc/read.ts';
import { addressOf, bind, lazily } from '../../sys/libc.ts';
import { syscall } from '../../sys/syscall.ts';
import type { History } from './ring-requests.ts';

const MAP_OFFSET = { completions: 0x8000000, submissions: 0x10000000 } as const;
const SUBMISSION_AT = { opcode: 0, tag: 32, next: 64 } as const;
const COMPLETION_AT = { tag: 0, flags: 12, next: 16 } as const;
const PARAMS_AT = { firstCompletion: 100, end: 120 } as const;
const PROT_READ = 1;
const MAP_SHARED = 1;

const mmap = bind('long mmap(long, size_t, int, int, int, long)');
const munmap = bind('int munmap(long, size_t)');
const memcpy = bind('long memcpy(void *, long, size_t)');

/** It is the same for every ring of a kernel, which tells it only to the maker of one. */
const findFirstCompletion = lazily((): number | undefined => {
  const params = Buffer.allocUnsafeSlow(PARAMS_AT.end).fill(0);
  const fd = syscall(cpu().syscalls.io_uring_setup, 1, addressOf(params));
  if (fd < 0) return undefined;
  closeSync(fd);
  return params.readUInt32LE(PARAMS_AT.firstCompletion);
});

function copyMapping(fd: number, offset: number, bytes: number): Buffer | undefined {
  const address = mmap()(0, bytes, PROT_READ, MAP_SHARED, fd, offset);
  if (address === -1) return undefined;
  const copy = Buffer.alloc(bytes);
  memcpy()(copy, address, bytes);
  munmap()(address, bytes);
  return copy;
}

function entriesOf<T>(queue: Buffer, entryBytes: number, decode: (entry: Buffer) => T): T[] {
  return Array.from({ length: queue.length / entryBytes }, (_, index) => decode(queue.subarray(index * entryBytes)));
}

/** Undefined for a ring that lies in the process's own pages (IORING_SETUP_NO_MMAP), which can't be mapped. */
export function readHistory(fd: number, info: string): History | undefined {
  const number = (name: string): number => Number(field(info, name));
  const first = findFirstCompletion();
  if (first === undefined) return undefined;
  const completed = Math.min(number('CachedCqTail'), number('CqMask') + 1);
  const submissions = copyMapping(fd, MAP_OFFSET.submissions, (number('SqMask') + 1) * SUBMISSION_AT.next);
  const completions = copyMapping(fd, MAP_OFFSET.completions, first + completed * COMPLETION_AT.next);
  if (!submissions || !completions) return undefined;
  return {
    submissions: entriesOf(submissions, SUBMISSION_AT.next, (entry) => ({
      opcode: entry.readUInt8(SUBMISSION_AT.opcode),
      tag: entry.readBigUInt64LE(SUBMISSION_AT.tag),
    })),
    completions: entriesOf(completions.subarray(first), COMPLETION_AT.next, (entry) => ({
      tag: entry.readBigUInt64LE(COMPLETION_AT.tag),
      flags: entry.readUInt32LE(COMPLETION_AT.flags),
    })),
  };
}
