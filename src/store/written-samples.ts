// Evidence that a file still holds what was written to it. Its size is none: a writer that goes on after someone has
// truncated the file brings it to the right size, with zeros in place of what was cut.
import { closeSync, constants, openSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { unlessGone } from '../proc/read.ts';
import { bind } from '../sys/libc.ts';
import { dropCache, expectRandomReads } from './direct.ts';

const SAMPLE_BYTES = 32;
const READS_AT_ONCE = 8;
const SEEK_END = 2;
const SEEK_HOLE = 4;
const ZEROS = Buffer.alloc(4096);
const lseek = bind('long lseek(int, long, int)');
const readAsync = promisify(read);

interface Sample {
  readonly position: number;
  /** As Latin-1, which takes less room than a Buffer. */
  readonly text: string;
}

function lengthWithoutZeros(bytes: Buffer): number {
  let end = bytes.length;
  while (end >= ZEROS.length && ZEROS.compare(bytes, end - ZEROS.length, end) === 0) end -= ZEROS.length;
  while (end > 0 && bytes[end - 1] === 0) end--;
  return end;
}

/** It leaves the offset at the end, where the shell expects it. */
function hasHole(fd: number, below: number): boolean {
  const hole = lseek()(fd, 0, SEEK_HOLE);
  return hole < Math.min(below, lseek()(fd, 0, SEEK_END)) && hole >= 0;
}

/** A truncation that takes anything but zeros from a write takes its last bytes that are not zeros. Those are kept. */
export class WrittenSamples {
  private samples: Sample[] = [];

  /** Once for each system call. */
  add(bytes: Buffer, position: number): void {
    const end = lengthWithoutZeros(bytes);
    const start = Math.max(0, end - SAMPLE_BYTES);
    if (end > 0) this.samples.push({ position: position + start, text: bytes.toString('latin1', start, end) });
  }

  /**
   * For what lies below `end`. Of what an earlier call has matched, only the first and the last sample are read again.
   * A file that only dumptop knows of, and that has no hole, is read only at its ends: a seek can cost as much as a write.
   */
  async match(fd: number, end: number, isPrivate: boolean): Promise<boolean> {
    const isSparse = hasHole(fd, end);
    const reader = unlessGone(() => openSync(`/proc/self/fd/${fd}`, constants.O_RDONLY));
    // The shell may have opened it with rights that dumptop lacks.
    if (reader === undefined) return !isSparse;
    const all = this.samples.filter(({ position }) => position < end).sort((a, b) => a.position - b.position);
    const ends = [...all.slice(0, 1), ...all.slice(-1)];
    this.samples = [...ends, ...this.samples.filter(({ position }) => position >= end)];
    const queue = (isPrivate && !isSparse ? ends : all).values();
    const compare = async (): Promise<boolean> => {
      const found = Buffer.alloc(SAMPLE_BYTES);
      for (const { position, text } of queue) {
        const { bytesRead } = await readAsync(reader, found, 0, text.length, position);
        if (found.toString('latin1', 0, bytesRead) !== text) return false;
      }
      return true;
    };
    expectRandomReads(reader);
    const results = await Promise.allSettled(Array.from({ length: READS_AT_ONCE }, compare));
    dropCache(reader);
    closeSync(reader);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    return results.every((result) => result.status === 'fulfilled' && result.value);
  }
}
