// The shared memory of some processes, each object once.

import { closeSync, constants, fstatSync, openSync, readlinkSync } from 'node:fs';
import { servedCaller } from '../../proc/caller.ts';
import { sharedMemoryDevice } from '../../proc/file-homes.ts';
import { type FileIdentity, identifyFile, mappedFileLink } from '../../proc/file-identity.ts';
import { readMounts } from '../../proc/mounts.ts';
import { unlessGone } from '../../proc/read.ts';
import { readSegments, type Segment } from '../../proc/segments.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { readStatus } from '../../proc/status.ts';
import type { Descriptor } from '../../sys/descriptors.ts';
import { lazily } from '../../sys/libc.ts';
import { type Holding, listFilesOf, type ObjectId, readHoldings } from './holdings.ts';

const O_PATH = 0o10000000;

export interface SharedObject extends ObjectId {
  readonly holdings: readonly Holding[];
  /** Undefined where no holder has a descriptor for it, and dumptop is not root. */
  readonly file?: FileIdentity;
  /** Its file's own name, where a program has labelled the mapping. */
  readonly path: string;
  /** Undefined for one of another IPC namespace, too. */
  readonly segment?: Segment;
  /** Any program could open it. */
  readonly isNamed: boolean;
  /** The memory that it takes, mapped or not, where the kernel says. */
  readonly bytes?: number;
}

/** The ways to the object's own file. Only root can follow that of a mapping. */
function linksOf({ tid, links, mappings }: Holding): string[] {
  return [...links.slice(0, 1), ...mappings.slice(0, 1).map((mapping) => mappedFileLink(tid, mapping))];
}

function findFile(holding: Holding): { link: string; file: FileIdentity } | undefined {
  for (const link of linksOf(holding)) {
    const file = identifyFile(link);
    if (file?.isRegular && file.device === holding.id.device && file.inode === holding.id.inode) return { link, file };
  }
  return undefined;
}

/** The object's own file, if this holder alone gives a way to it. */
export function openObject(holding: Holding, mode: 'read' | 'write'): Descriptor | undefined {
  const link = findFile(holding)?.link;
  if (link === undefined) return undefined;
  let pinned: number | undefined;
  try {
    // A process that shares the table of descriptors may put any file there, and to open a device can do harm.
    pinned = openSync(link, O_PATH);
    const file = fstatSync(pinned, { bigint: true });
    // Root's rights must not reach for a caller into what another user has only let them read.
    const isForbidden = servedCaller() && Number(file.uid) !== readStatus(holding.tid)?.uid;
    if (!file.isFile() || String(file.ino) !== holding.id.inode || isForbidden) return undefined;
    const access = mode === 'read' ? constants.O_RDONLY : constants.O_RDWR;
    const fd = openSync(`/proc/self/fd/${pinned}`, access | constants.O_NONBLOCK);
    return { fd, [Symbol.dispose]: () => closeSync(fd) };
  } catch {
    return undefined;
  } finally {
    if (pinned !== undefined) closeSync(pinned);
  }
}

export function openThroughAny({ holdings }: SharedObject, mode: 'read' | 'write'): Descriptor | undefined {
  for (const holding of holdings) {
    const opened = openObject(holding, mode);
    if (opened) return opened;
  }
  return undefined;
}

const namespaceOf = (id: number | 'self', kind: string): string | undefined =>
  unlessGone(() => readlinkSync(`/proc/${id}/ns/${kind}`));

export const sharesSegmentIds = (tid: number): boolean => namespaceOf(tid, 'ipc') === namespaceOf('self', 'ipc');

function describe(holdings: readonly Holding[], segments: () => Map<string, Segment>): SharedObject {
  const { id } = holdings.find(({ id }) => id.kind === 'memfd') ?? (holdings[0] as Holding);
  let found: ReturnType<typeof findFile>;
  for (const holding of holdings) found ??= findFile(holding);
  const { file, link } = found ?? {};
  const path = (link && unlessGone(() => readlinkSync(link))) ?? id.name;
  const isHere = id.kind === 'segment' && holdings.every(({ tid }) => sharesSegmentIds(tid));
  const segment = isHere ? segments().get(id.inode) : undefined;
  const hasPath = id.kind === 'file' && (file ? file.links > 0 : !id.name.endsWith(' (deleted)'));
  const isNamed = hasPath || (id.kind === 'segment' && !segment?.isRemoved);
  return { ...id, holdings, file, path, segment, isNamed, bytes: file?.allocatedBytes ?? segment?.rssBytes };
}

/** A file with a name counts only if it is mapped as shared: a log or a library on tmpfs is not the program's memory. */
function isMemory({ isNamed, holdings }: SharedObject): boolean {
  const mappings = holdings.flatMap((holding) => holding.mappings);
  return mappings.some(({ permissions }) => permissions.endsWith('s')) || (!isNamed && mappings.length === 0);
}

/** All that these processes have on the kernel's own file system for shared memory, and on those named. */
export function findObjectsOn(
  pids: readonly number[],
  fileSystems: readonly string[],
  { mayPassOver = false } = {},
): SharedObject[] {
  const devices = new Set([sharedMemoryDevice(), ...fileSystems]);
  const byKey = new Map<string, Holding[]>();
  for (const pid of pids) {
    const tid = findLiveThread(pid) ?? pid;
    const read = (): Holding[] => readHoldings(pid, tid, listFilesOf(pid, tid), devices);
    for (const holding of mayPassOver ? (unlessGone(read) ?? []) : read()) {
      if (!byKey.get(holding.id.key)?.push(holding)) byKey.set(holding.id.key, [holding]);
    }
  }
  const segments = lazily(readSegments);
  return [...byKey.values()].map((holdings) => describe(holdings, segments));
}

/** It reads only these processes' maps and descriptors, and passes over those that this user may not look at. */
export function findSharedObjects(pids: readonly number[]): SharedObject[] {
  const viewers = ['self' as const, ...pids.map((pid) => findLiveThread(pid) ?? pid)];
  // A sandboxed member no longer sees the mount that its memory is on, so the first in each namespace speaks for it.
  const byNamespace = new Map(viewers.reverse().map((id) => [namespaceOf(id, 'mnt'), id]));
  const mounts = [...byNamespace.values()].flatMap((id) => readMounts(id));
  return findObjectsOn(
    pids,
    mounts.flatMap(({ type, device }) => (type === 'tmpfs' ? device : [])),
    { mayPassOver: true },
  ).filter(isMemory);
}
