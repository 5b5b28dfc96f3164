import { closeSync, openSync, readSync } from 'node:fs';
import { errorCode, Failure } from '../errors.ts';
import { addressOf, ioctl } from '../sys/libc.ts';
import { readU64, writeU64 } from '../sys/u64.ts';
import { HUGE_PAGE_BYTES, PAGE_BYTES } from './page.ts';

// Bits of the upper half of a pagemap entry.
export const PRESENT = 1 << 31;
export const SWAPPED = 1 << 30;
export const FILE = 1 << 29;
export const GUARD = 1 << 26;
export const EXCLUSIVE = 1 << 24;

export const WINDOW_PAGES = 32_768;

const PAGEMAP_SCAN = 0xc0606610;
const SCAN_AT = { size: 0, start: 16, end: 24, walkEnd: 32, vec: 40, vecLength: 48, anyOf: 80, returned: 88 } as const;
const SCAN_BYTES = 96;
const PRESENT_OR_SWAPPED = (1 << 3) | (1 << 4);
const REGION_BYTES = 24;
const REGIONS = 1024;

/** The state of a process's pages. */
export interface PageTable {
  /** Two words a page, the flags in the second, for at most WINDOW_PAGES. Good until the next call. */
  read(address: number, pages: number): Int32Array;
  /** Spans that cover every populated page of a range, or undefined where the kernel can't tell (before 6.7). */
  populated(start: number, end: number): Array<[number, number]> | undefined;
  isReadable(address: number): boolean;
}

export class Pagemap implements PageTable, Disposable {
  private readonly fd: number;
  private readonly entries = new Int32Array(2 * WINDOW_PAGES);
  private memoryFd?: number;

  constructor(private readonly tid: number) {
    this.fd = openSync(`/proc/${tid}/pagemap`, 'r');
  }

  read(address: number, pages: number): Int32Array {
    const count = readSync(this.fd, this.entries, 0, 8 * pages, 8 * (address / PAGE_BYTES));
    if (count < 8 * pages) throw new Failure('not-found', 'it has ended');
    return this.entries;
  }

  populated(start: number, end: number): Array<[number, number]> | undefined {
    const request = Buffer.allocUnsafeSlow(SCAN_BYTES + REGIONS * REGION_BYTES).fill(0, 0, SCAN_BYTES);
    const regions = request.subarray(SCAN_BYTES);
    writeU64(request, SCAN_BYTES, SCAN_AT.size);
    writeU64(request, end, SCAN_AT.end);
    writeU64(request, addressOf(regions), SCAN_AT.vec);
    writeU64(request, REGIONS, SCAN_AT.vecLength);
    writeU64(request, PRESENT_OR_SWAPPED, SCAN_AT.anyOf);
    writeU64(request, PRESENT_OR_SWAPPED, SCAN_AT.returned);
    const spans: Array<[number, number]> = [];
    for (let from = start; from < end; from = readU64(request, SCAN_AT.walkEnd)) {
      writeU64(request, from, SCAN_AT.start);
      let count: number;
      try {
        count = ioctl(this.fd, PAGEMAP_SCAN, request);
      } catch (error) {
        if (errorCode(error) === 'ENOTTY' || errorCode(error) === 'EINVAL') return undefined;
        throw error;
      }
      for (let at = 0; at < count * REGION_BYTES; at += REGION_BYTES) {
        const span: [number, number] = [readU64(regions, at), readU64(regions, at + 8)];
        const last = spans.at(-1);
        if (last && span[0] - last[1] < HUGE_PAGE_BYTES) last[1] = Math.max(last[1], span[1]);
        else spans.push(span);
      }
    }
    return spans;
  }

  isReadable(address: number): boolean {
    this.memoryFd ??= openSync(`/proc/${this.tid}/mem`, 'r');
    try {
      return readSync(this.memoryFd, Buffer.alloc(1), 0, 1, BigInt(address)) === 1;
    } catch (error) {
      if (errorCode(error) === 'EIO') return false;
      throw error;
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
    if (this.memoryFd !== undefined) closeSync(this.memoryFd);
  }
}
