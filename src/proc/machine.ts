// Which kernel and which PID namespace this is. A container may hide either, or show another in its place.
import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { join, relative } from 'node:path';
import { findMountOf } from './mounts.ts';
import { field, readText, unlessGone } from './read.ts';

/** Where a PID means something: one PID namespace, in one boot of one host. */
export interface Machine {
  readonly host: string;
  /** 32 hex digits. Zeros unless the kernel itself gave it. */
  readonly bootId: string;
  /** 0 unless /proc numbers processes as this namespace does. */
  readonly pidNamespace: number;
}

export const UNKNOWN_BOOT_ID = '0'.repeat(32);
export const UNKNOWN_PID_NAMESPACE = 0;
const FIRST_PID_NAMESPACE = 0xeffffffc;
const BOOT_ID_FILE = '/sys/kernel/random/boot_id';

function readBootId(): string | undefined {
  const path = `/proc${BOOT_ID_FILE}`;
  const fd = openSync(path, 'r');
  try {
    const mount = findMountOf(fd);
    // Another file of /proc can be mounted over it too, such as `uuid`.
    const isOwn = mount?.type === 'proc' && join(mount.root, relative(mount.point, path)) === BOOT_ID_FILE;
    return isOwn ? readFileSync(fd, 'latin1').trim().replaceAll('-', '') : undefined;
  } finally {
    closeSync(fd);
  }
}

function readPidNamespace(): number | undefined {
  const status = readText('/proc/self/status');
  if (status === undefined) return undefined;
  // One number for each namespace from that of /proc down to ours. A kernel without namespaces has no such line.
  const numbers = field(status, 'NSpid');
  if (numbers === undefined) return FIRST_PID_NAMESPACE;
  return numbers === String(process.pid) ? statSync('/proc/self/ns/pid').ino : undefined;
}

export function readMachine(): Machine {
  return {
    host: hostname(),
    bootId: unlessGone(readBootId) ?? UNKNOWN_BOOT_ID,
    pidNamespace: unlessGone(readPidNamespace) ?? UNKNOWN_PID_NAMESPACE,
  };
}

/** When the kernel started, in milliseconds since 1970, whatever a time namespace says. 0 where that is hidden. */
export function readBootMs(): number {
  const seconds = /^btime (\d+)/m.exec(readText('/proc/stat') ?? '')?.[1];
  const shift = /^boottime +(-?\d+)/m.exec(readText('/proc/self/timens_offsets') ?? '')?.[1] ?? 0;
  return seconds === undefined ? 0 : (Number(seconds) + Number(shift)) * 1000;
}
