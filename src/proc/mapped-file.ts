import { statSync } from 'node:fs';
import { readText, unlessGone } from './read.ts';

/** Whether an address maps a part of a file that the file no longer has. In doubt, it doesn't. */
export function isPastEndOfFile(tid: number, address: number): boolean {
  const lines = (readText(`/proc/${tid}/maps`) ?? '').matchAll(/^(\w+)-(\w+) \S+ (\w+) \S+ (\d+) +(\/.*)$/gm);
  for (const [, start = '', end = '', offset = '', inode = '', path] of lines) {
    const within = address - Number.parseInt(start, 16);
    if (within < 0 || address >= Number.parseInt(end, 16)) continue;
    // map_files reaches a deleted file too, but only for root.
    const file = [
      `/proc/${tid}/map_files/${start.replace(/^0+/, '')}-${end.replace(/^0+/, '')}`,
      `/proc/${tid}/root${path}`,
    ]
      .map((candidate) => unlessGone(() => statSync(candidate, { bigint: true })))
      .find((stats) => stats?.ino === BigInt(inode));
    return file?.isFile() === true && BigInt(`0x${offset}`) + BigInt(within) >= file.size;
  }
  return false;
}
