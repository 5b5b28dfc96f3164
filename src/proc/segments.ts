import { readText } from './read.ts';

const SHM_DEST = 0o1000;
const SHM_LOCKED = 0o2000;

/** A System V segment of shared memory. */
export interface Segment {
  /** It goes with its last mapping, and has no key any more. */
  readonly isRemoved: boolean;
  readonly isLocked: boolean;
  /** One for each area that maps it, in any process. */
  readonly attachments: number;
  readonly rssBytes: number;
}

/** By id, which /proc/PID/maps shows as the inode. The columns are those of /proc/sysvipc/shm. */
export function parseSegments(text: string): Map<string, Segment> {
  const [heading = [], ...rows] = text.split('\n').map((line) => line.trim().split(/\s+/));
  const whole = rows.filter((row) => row.length === heading.length);
  return new Map(
    whole.map((row) => {
      const at = (name: string): string => row[heading.indexOf(name)] ?? '';
      const mode = Number.parseInt(at('perms'), 8);
      const flags = { isRemoved: (mode & SHM_DEST) !== 0, isLocked: (mode & SHM_LOCKED) !== 0 };
      return [at('shmid'), { ...flags, attachments: Number(at('nattch')), rssBytes: Number(at('rss')) }];
    }),
  );
}

/** Those of dumptop's own IPC namespace. */
export function readSegments(): Map<string, Segment> {
  return parseSegments(readText('/proc/sysvipc/shm') ?? '');
}
