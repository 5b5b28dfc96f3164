// The ENGN records of a shared part: the key of each area's object, a line each.
import { damaged } from '../../image/format.ts';

export function encodeKeys(keys: readonly string[]): Buffer {
  return Buffer.from(keys.join('\n'), 'latin1');
}

export function decodeKeys(bytes: Buffer, count: number): string[] {
  const keys = bytes.toString('latin1').split('\n');
  if (keys.length !== count || !keys.every((key) => /^(segment|\d+:\d+) \d+$/.test(key)))
    throw damaged('its list of shared memory is broken');
  return keys;
}

/** The file system that an object is on. A segment's is the kernel's own. */
export function deviceOf(key: string): string | undefined {
  return /^\d+:\d+/.exec(key)?.[0];
}
