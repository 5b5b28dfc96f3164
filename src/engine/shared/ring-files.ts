// The files that an io_uring has registered. Its fdinfo gives only their names, in a form that depends on the kernel.
import { isKernelAtLeast } from '../../proc/kernel.ts';
import { readText } from '../../proc/read.ts';
import { sleepMs } from '../../sys/clock.ts';

const TRIES = 20;
/** Older kernels print the buffer in which a dentry keeps a short name. For a longer name it holds anything. */
const SHORT_NAME_BYTES = 31;

/** The lines of the table, or undefined if the ring was too busy to list it. */
export function parseRingFiles(info: string, listsEmptySlots: boolean): string[] | undefined {
  const [, slots, table = ''] = /^UserFiles:\t(\d+)\n(.*)^UserBufs:/ms.exec(info) ?? [];
  if (slots === undefined || (listsEmptySlots && slots !== '0' && table === '')) return undefined;
  const entries = `\n${table.slice(0, -1)}`.split(/\n *\d+: /).slice(1);
  return entries.filter((entry) => entry !== '<none>');
}

export function readRingFiles(tid: number, fd: number): string[] | undefined {
  for (let tries = 0; tries < TRIES; tries++) {
    const info = readText(`/proc/${tid}/fdinfo/${fd}`);
    if (info === undefined) return [];
    const files = parseRingFiles(info, !isKernelAtLeast(6, 13));
    if (files) return files;
    sleepMs(1);
  }
  return undefined;
}

const unescapeName = (text: string): string =>
  text.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));

/** Whether a path that the kernel printed, escaped or not, whole or only its last part, may be the file with this name. */
export function mayName(printed: string, name: string): boolean {
  const path = name.replace(/ \(deleted\)$/, '');
  // A memfd's name may have slashes.
  const last = path.slice(path.startsWith('/memfd:') ? 1 : path.lastIndexOf('/') + 1);
  const isPath = /^(\/|\w+:\[)/.test(printed);
  if (!isPath && Buffer.byteLength(last) > SHORT_NAME_BYTES) return true;
  return [printed, unescapeName(printed)].some((text) => text.includes(last) || text.includes(unescapeName(last)));
}
