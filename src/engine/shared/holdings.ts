// The shared memory that one process maps or has open.
import { sharedMemoryDevice } from '../../proc/file-homes.ts';
import { identifyFile } from '../../proc/file-identity.ts';
import { listThreads, unlessEnded } from '../../proc/read.ts';
import { fileOf, type Mapping, readMappings } from '../../proc/smaps.ts';
import { listOpenFiles, type OpenFile } from '../hazards/subject.ts';

/** `anonymous` passes on only by fork, and a `segment` by its id too. The other two pass on as descriptors as well. */
export type ObjectKind = 'anonymous' | 'segment' | 'memfd' | 'file';

export interface ObjectId {
  /** The same in every process, for as long as one of them has it. */
  readonly key: string;
  readonly kind: ObjectKind;
  readonly device: string;
  readonly inode: string;
  readonly name: string;
}

/** What one process has of one object. */
export interface Holding {
  readonly id: ObjectId;
  readonly pid: number;
  readonly tid: number;
  readonly mappings: Mapping[];
  /** Its descriptors, as links in /proc. */
  readonly links: string[];
}

/** Drivers keep buffers of their own on the same hidden file system, under other names. */
function kindOf(device: string, name: string): ObjectKind | undefined {
  if (device !== sharedMemoryDevice()) return 'file';
  if (name === '/dev/zero (deleted)') return 'anonymous';
  if (/^\/SYSV[0-9a-f]{8} \(deleted\)$/.test(name)) return 'segment';
  // A program can label a mapping of either a memfd or anonymous memory, and the first asks for more care.
  return name.startsWith('/memfd:') || name.startsWith('[anon_shmem:') ? 'memfd' : undefined;
}

function identify({ device, inode, name }: Pick<Mapping, 'device' | 'inode' | 'name'>): ObjectId | undefined {
  const kind = kindOf(device, name);
  // A segment's id is not drawn from the other inodes' numbers.
  return (
    kind && { key: kind === 'segment' ? `segment ${inode}` : fileOf({ device, inode }), kind, device, inode, name }
  );
}

/** Of all its threads. */
export function listFilesOf(pid: number, liveTid: number): OpenFile[] {
  return listOpenFiles([liveTid, ...listThreads(pid).filter((tid) => tid !== liveTid && tid !== pid)]);
}

/** Those on `devices`. Read `open` first: a running process may map a file and then close it. */
export function readHoldings(
  pid: number,
  tid: number,
  open: readonly OpenFile[],
  devices: ReadonlySet<string>,
): Holding[] {
  const holdings = new Map<string, Holding>();
  const holdingOf = (id: ObjectId | undefined): Holding | undefined => {
    if (id && !holdings.has(id.key)) holdings.set(id.key, { id, pid, tid, mappings: [], links: [] });
    return id && holdings.get(id.key);
  };
  for (const { link, name } of open) {
    const file = name.startsWith('/') ? identifyFile(link) : undefined;
    if (file?.isRegular && devices.has(file.device)) holdingOf(identify({ ...file, name }))?.links.push(link);
  }
  for (const mapping of unlessEnded(() => readMappings(tid, devices)))
    holdingOf(identify(mapping))?.mappings.push(mapping);
  return [...holdings.values()];
}
