// Where a process works, and how it is reached. Each reader gives nothing for a process that is gone, stuck or hidden.
import { opendirSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { errorCode } from '../errors.ts';
import { isStuckInExec, readStrings } from './locked-files.ts';
import { readText, unlessGone } from './read.ts';

const NOTEBOOK_VARIABLE = 'JPY_SESSION_NAME=';
const PTS_MAJOR = 136;
/** A server opens its ports before its connections, which may be a million. */
const MOST_DESCRIPTORS = 10_000;
/** `0: 0100007F:1F90 00000000:0000 0A …`, where 0A is LISTEN. The groups are the port and the inode. */
const LISTENER = /^ *\d+: \w+:(\w+) \S+ 0A(?: +\S+){5} +(\d+)/gm;

/** The kernel makes the text of a link without asking the file system, which may hang. It is never followed. */
function readLink(path: string): string | undefined {
  try {
    return unlessGone(() => readlinkSync(path));
  } catch (error) {
    if (errorCode(error) === 'ENAMETOOLONG') return undefined;
    throw error;
  }
}

export function readCwd(tid: number): string | undefined {
  return isStuckInExec(tid) ? undefined : readLink(`/proc/${tid}/cwd`);
}

/** What its standard output and error are open on, as /proc names that, unless it is its standard input too. */
export function readOutputs(tid: number): string[] {
  if (isStuckInExec(tid)) return [];
  const [input, ...outputs] = [0, 1, 2].map((fd) => readLink(`/proc/${tid}/fd/${fd}`));
  return outputs.flatMap((link) => (link === undefined || link === input ? [] : link));
}

/** The one variable that is ever shown: the others may be secrets. A dump leaves the environment in memory. */
export function readNotebook(tid: number): string | undefined {
  const variables = isStuckInExec(tid) ? undefined : readStrings(tid, 'environ')?.split('\0');
  return variables?.find((one) => one.startsWith(NOTEBOOK_VARIABLE))?.slice(NOTEBOOK_VARIABLE.length) || undefined;
}

function splitDevice(device: number): [major: number, minor: number] {
  return [(device >>> 8) & 0xfff, (device & 0xff) | ((device >>> 12) & 0xfff00)];
}

/** The N of /dev/pts/N, if the device number in a stat is one of those. */
export function ptsNumberOf(device: number): number | undefined {
  const [major, minor] = splitDevice(device);
  return major === PTS_MAJOR ? minor : undefined;
}

/** `pts/3` or `tty1`, for the device number in a stat. */
export function nameTerminal(device: number): string | undefined {
  if (device === 0) return undefined;
  const [major, minor] = splitDevice(device);
  if (major === PTS_MAJOR) return `pts/${minor}`;
  return basename(readLink(`/sys/dev/char/${major}:${minor}`) ?? `${major}:${minor}`);
}

/** Their inodes. */
export function listSockets(tid: number): string[] {
  const folder = opendirSync(`/proc/${tid}/fd`);
  try {
    const inodes: string[] = [];
    for (let count = 0; count < MOST_DESCRIPTORS; count++) {
      const entry = folder.readSync();
      if (!entry) break;
      const inode = /^socket:\[(\d+)\]$/.exec(readLink(`/proc/${tid}/fd/${entry.name}`) ?? '')?.[1];
      if (inode) inodes.push(inode);
    }
    return inodes;
  } finally {
    folder.closeSync();
  }
}

/** The kernel walks all its connections for each table, so the processes that are read together share one reading. */
const TABLE_LIFE_MS = 1000;
const listeners = { readAt: 0, byNamespace: new Map<string | undefined, ReadonlyMap<string, number>>() };

/** The port of each listening socket in the process's network namespace, by inode. */
function recallListeners(tid: number): ReadonlyMap<string, number> {
  if (performance.now() - listeners.readAt > TABLE_LIFE_MS) listeners.byNamespace.clear();
  const namespace = readLink(`/proc/${tid}/ns/net`);
  const known = listeners.byNamespace.get(namespace);
  if (known) return known;
  const [v4, v6 = ''] = ['tcp', 'tcp6'].map((name) => readText(`/proc/${tid}/net/${name}`));
  const found = [...`${v4}${v6}`.matchAll(LISTENER)];
  const ports = new Map(found.map(([, port = '', inode = '']) => [inode, Number.parseInt(port, 16)]));
  if (listeners.byNamespace.size === 0) listeners.readAt = performance.now();
  if (v4 !== undefined) listeners.byNamespace.set(namespace, ports);
  return ports;
}

/** The TCP ports that it listens on, in order. */
export function readPorts(tid: number): number[] | undefined {
  const sockets = isStuckInExec(tid) ? undefined : unlessGone(() => listSockets(tid));
  if (!sockets?.length) return sockets && [];
  const ports = recallListeners(tid);
  return [...new Set(sockets.flatMap((inode) => ports.get(inode) ?? []))].sort((a, b) => a - b);
}

let bootMs: number | undefined;

/** Since 1970, to the second. A time namespace shifts the boot and the ticks by the same amount, in opposite ways. */
export function readStartMs(sinceBootMs: number): number | undefined {
  bootMs ??= Number(/^btime (\d+)/m.exec(readText('/proc/stat') ?? '')?.[1] ?? 0) * 1000;
  return bootMs === 0 ? undefined : bootMs + sinceBootMs;
}
