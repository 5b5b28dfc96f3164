// If a process is killed while dumped, the kernel follows each thread's list of robust mutexes, to hand those that it
// shares on to other processes. A freed page would end that walk.
import { cpu } from '../../../arch/index.ts';
import type { Range } from '../../../areas/ranges.ts';
import { addressOf } from '../../../sys/libc.ts';
import { syscall } from '../../../sys/syscall.ts';
import { type ProcessMemory, UnreachablePage } from '../../memory.ts';

const HEAD_AT = { next: 0, futexOffset: 8, pending: 16 } as const;
const HEAD_BYTES = 24;
const POINTER_BYTES = 8;
const FUTEX_BYTES = 4;
/** The kernel's ROBUST_LIST_LIMIT. */
const MAX_ENTRIES = 2048;

const answer = Buffer.allocUnsafeSlow(2 * POINTER_BYTES);

/** The lowest bit marks a mutex with priority inheritance. */
function readEntry(bytes: Buffer, at: number): number {
  const pointer = cpu().readPointer(bytes, at);
  return pointer - (pointer % 2);
}

/** All that the kernel would read or write on that walk. */
export function findRobustList(tid: number, memory: ProcessMemory): Range[] {
  const at = addressOf(answer);
  const start = syscall(cpu().syscalls.get_robust_list, tid, at, at + POINTER_BYTES) === 0 ? readEntry(answer, 0) : 0;
  if (!start) return [];
  const ranges: Range[] = [[start, start + HEAD_BYTES]];
  try {
    const head = memory.peek(start, Buffer.alloc(HEAD_BYTES));
    const offset = Number(head.readBigInt64LE(HEAD_AT.futexOffset));
    const keep = (entry: number): void =>
      void ranges.push([entry, entry + POINTER_BYTES], [entry + offset, entry + offset + FUTEX_BYTES]);
    const pending = readEntry(head, HEAD_AT.pending);
    if (pending) keep(pending);
    for (let entry = readEntry(head, HEAD_AT.next), count = 0; entry !== start && count < MAX_ENTRIES; count++) {
      keep(entry);
      entry = readEntry(memory.peek(entry, Buffer.alloc(POINTER_BYTES)), 0);
    }
  } catch (error) {
    // The kernel's walk ends there too.
    if (!(error instanceof UnreachablePage)) throw error;
  }
  return ranges;
}
