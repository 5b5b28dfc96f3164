// The ENGN records of a shared part: the key of each area's object, a line each, and the addresses that are saved.
import { RangeList } from '../../areas/ranges.ts';
import { damaged } from '../../image/format.ts';
import { readU64, writeU64 } from '../../sys/u64.ts';

export const RANGE_BYTES = 16;

export interface Contents {
  readonly keys: readonly string[];
  /** With the pages of zeros that the image leaves out. Earlier releases don't list them. */
  readonly saved?: RangeList;
}

export function encodeContents(keys: readonly string[], saved: RangeList): Buffer {
  const ranges = Buffer.alloc(RANGE_BYTES * saved.length);
  for (let index = 0; index < saved.length; index++) {
    writeU64(ranges, saved.start(index), RANGE_BYTES * index);
    writeU64(ranges, saved.end(index), RANGE_BYTES * index + 8);
  }
  return Buffer.concat([Buffer.from(`${keys.join('\n')}\0`, 'latin1'), ranges]);
}

export function decodeContents(bytes: Buffer, count: number): Contents {
  const textEnd = bytes.indexOf(0);
  const keys = bytes.toString('latin1', 0, textEnd < 0 ? undefined : textEnd).split('\n', count + 1);
  if (keys.length !== count || !keys.every((key) => /^(segment|\d+:\d+) \d+$/.test(key)))
    throw damaged('its list of shared memory is broken');
  if (textEnd < 0) return { keys };
  const saved = new RangeList();
  for (let at = textEnd + 1; at + RANGE_BYTES <= bytes.length; at += RANGE_BYTES)
    saved.add(readU64(bytes, at), readU64(bytes, at + 8));
  return { keys, saved };
}

/** The file system that an object is on. A segment's is the kernel's own. */
export function deviceOf(key: string): string | undefined {
  return /^\d+:\d+/.exec(key)?.[0];
}
