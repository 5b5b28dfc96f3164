import { readFileSync } from 'node:fs';
import { bind } from '../sys/libc.ts';

const AT_PAGESZ = 6n;
const TABLE_ENTRY_BYTES = 8;
const getpagesize = bind('int getpagesize()');

/** From the auxiliary vector where that can be read, so that a command that only looks loads no native code. */
function readPageBytes(): number {
  try {
    const words = new BigUint64Array(Uint8Array.from(readFileSync('/proc/self/auxv')).buffer);
    return Number(words[words.findIndex((word, at) => at % 2 === 0 && word === AT_PAGESZ) + 1]);
  } catch {
    return getpagesize()();
  }
}

/** The kernel's page size. The image format has its own, `IMAGE_PAGE_BYTES`, of which this is a multiple. */
export const PAGE_BYTES = process.arch.endsWith('64') ? readPageBytes() : 4096;
/** What one page table maps. */
export const HUGE_PAGE_BYTES = PAGE_BYTES * (PAGE_BYTES / TABLE_ENTRY_BYTES);

// Addresses need 47 bits, so these divide: JavaScript's bit operators stop at 32.
export function roundDown(value: number, unit = PAGE_BYTES): number {
  return Math.floor(value / unit) * unit;
}

export function roundUp(value: number, unit = PAGE_BYTES): number {
  return Math.ceil(value / unit) * unit;
}
