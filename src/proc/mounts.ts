import { readText } from './read.ts';

export interface Mount {
  /** `major:minor`, in decimal. */
  readonly device: string;
  /** The folder of the file system that is mounted. */
  readonly root: string;
  readonly point: string;
  readonly type: string;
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
      const [type = '', , options = ''] = words.slice(words.indexOf('-', 6) + 1);
      const [, , device = '', root, point] = words;
      return { device, root: unescapePath(root), point: unescapePath(point), type, options: options.split(',') };
    });
}

export function readMounts(id: number | 'self'): Mount[] {
  return parseMounts(readText(`/proc/${id}/mountinfo`) ?? '');
}
