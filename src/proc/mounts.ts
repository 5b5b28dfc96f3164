import { errorCode } from '../errors.ts';
import { field, readText } from './read.ts';

export interface Mount {
  readonly id: number;
  readonly parentId: number;
  /** `major:minor`, in decimal. */
  readonly device: string;
  /** The folder of the file system that is mounted. */
  readonly root: string;
  readonly point: string;
  readonly type: string;
  readonly source: string;
  readonly options: readonly string[];
}

function unescapePath(path = ''): string {
  return path.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

/** `36 35 98:0 /mnt1 /mnt\0402 rw,noatime master:1 - ext3 /dev/root rw,errors=continue` */
export function parseMounts(text: string): Mount[] {
  return text
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const words = line.split(' ');
      const [type = '', source, options = ''] = words.slice(words.indexOf('-', 6) + 1);
      const [id, parentId, device = '', root, point] = words;
      return {
        id: Number(id),
        parentId: Number(parentId),
        device,
        root: unescapePath(root),
        point: unescapePath(point),
        type,
        source: unescapePath(source),
        options: options.split(',').map(unescapePath),
      };
    });
}

/** A dump reads the table a dozen times, and seldom finds it changed. */
let last: { text: string; mounts: readonly Mount[] } = { text: '', mounts: [] };

export function readMounts(id: number | 'self'): readonly Mount[] {
  try {
    const text = readText(`/proc/${id}/mountinfo`) ?? '';
    if (text !== last.text) last = { text, mounts: parseMounts(text) };
    return last.mounts;
  } catch (error) {
    // It has ended, and is not yet reaped.
    if (errorCode(error) === 'EINVAL') return [];
    throw error;
  }
}

/** The mount that an open file of dumptop's is on. */
export function findMountOf(fd: number): Mount | undefined {
  const id = Number(field(readText(`/proc/self/fdinfo/${fd}`) ?? '', 'mnt_id'));
  return readMounts('self').find((mount) => mount.id === id);
}

/** The mount that a walk is on once it steps from the mount `from` to `path`. A chroot's own mount is not listed. */
export function enterMount(mounts: readonly Mount[], from: Mount | undefined, path: string): Mount | undefined {
  const hasParent = (mount: Mount): boolean => mounts.some((other) => other !== mount && other.id === mount.parentId);
  const next = mounts.findLast(
    (mount) => mount.point === path && mount !== from && (from ? mount.parentId === from.id : !hasParent(mount)),
  );
  return next ? enterMount(mounts, next, path) : from;
}
