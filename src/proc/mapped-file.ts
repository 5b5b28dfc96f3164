import { statSync } from 'node:fs';
import { readText, unlessGone } from './read.ts';

/** If an address maps a part of a file that the file surely no longer has, the end of its area. */
export function findEndOfLostPages(tid: number, address: number): number | undefined {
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
    const isLost = file?.isFile() && BigInt(`0x${offset}`) + BigInt(within) >= file.size;
    return isLost ? Number.parseInt(end, 16) : undefined;
  }
  return undefined;
}
