// What the kernel says of a held process's rings: whether they have requests in flight, or may have pinned pages.
import { constants } from 'node:os';
import { cpu } from '../../arch/index.ts';
import type { Range } from '../../areas/ranges.ts';
import { identifyFile } from '../../proc/file-identity.ts';
import { field, readText } from '../../proc/read.ts';
import { copyDescriptor, type Descriptor } from '../../sys/descriptors.ts';
import { addressOf, koffi } from '../../sys/libc.ts';
import { syscall } from '../../sys/syscall.ts';
import { writeU64 } from '../../sys/u64.ts';
import { readHistory } from './ring-history.ts';
import { judgeRequests, type Requests } from './ring-requests.ts';
import type { OpenFile, Subject } from './subject.ts';

const RING_NAME = 'anon_inode:[io_uring]';
const { EFAULT, EINVAL, ENOENT } = constants.errno;

const REGISTER = { bufferRing: 22, bufferStatus: 26, memoryRegion: 34 } as const;
const BUFFER_GROUPS = 2 ** 16;
const BUFFER_RING_AT = { address: 0, entries: 8, group: 12 } as const;
const STATUS_GROUP_AT = 0;
/** Aligned, and above all that dumptop maps. As the request itself it gives EFAULT, and EINVAL for an unknown opcode. */
const NO_ADDRESS = 2 ** 52;

/** The errno of a call that is meant to fail. */
function tryRegister(fd: number, opcode: number, address: number): number {
  return syscall(cpu().syscalls.io_uring_register, fd, opcode, address, 1) === -1 ? koffi().errno() : 0;
}

/**
 * Nothing lists the rings of provided buffers, so this asks about every group. Before Linux 6.8 it asks by registering
 * an impossible address, which fails one way for a free group and another way for one in use.
 */
function hasNoBufferRings(fd: number): boolean {
  const request = Buffer.allocUnsafeSlow(40).fill(0);
  const address = addressOf(request);
  const everyGroup = (opcode: number, groupAt: number, errno: number): boolean => {
    for (let group = 0; group < BUFFER_GROUPS; group++) {
      request.writeUInt16LE(group, groupAt);
      if (tryRegister(fd, opcode, address) !== errno) return false;
    }
    return true;
  };
  if (tryRegister(fd, REGISTER.bufferStatus, NO_ADDRESS) !== EINVAL)
    return everyGroup(REGISTER.bufferStatus, STATUS_GROUP_AT, ENOENT);
  // Before Linux 5.19 there are none.
  if (tryRegister(fd, REGISTER.bufferRing, NO_ADDRESS) === EINVAL) return true;
  writeU64(request, NO_ADDRESS, BUFFER_RING_AT.address);
  request.writeUInt32LE(1, BUFFER_RING_AT.entries);
  return everyGroup(REGISTER.bufferRing, BUFFER_RING_AT.group, EFAULT);
}

export const ringsAmong = (files: readonly OpenFile[]): OpenFile[] => files.filter(({ name }) => name === RING_NAME);

const readInfo = ({ tid, fd }: OpenFile): string => readText(`/proc/${tid}/fdinfo/${fd}`) ?? '';

function openRing(pid: number, { tid, fd, link }: OpenFile): Descriptor | undefined {
  const ring = copyDescriptor(pid, tid, fd);
  if (!ring || identifyFile(`/proc/self/fd/${ring.fd}`)?.inode === identifyFile(link)?.inode) return ring;
  ring[Symbol.dispose]();
  return undefined;
}

/** Undefined where that can't be read. */
export function readRequests(pid: number, file: OpenFile): Requests | undefined {
  using ring = openRing(pid, file);
  if (!ring) return undefined;
  const info = readInfo(file);
  // Some kernels say nothing of a ring while a worker has it locked.
  if (field(info, 'CachedCqTail') === undefined) return 'working';
  const history = readHistory(ring.fd, info);
  return history && judgeRequests(info, history);
}

/** The registered buffers in a ring's fdinfo. Undefined unless it lists them all: a busy ring may give only their number. */
export function parseBuffers(info: string): Range[] | undefined {
  // The names of registered files come before it, and are the process's to choose.
  const at = info.lastIndexOf('\nUserBufs:');
  const [, count, list = ''] = /^\nUserBufs:\s*(\d+)\n((?: *\d+: .*\n)*)/.exec(info.slice(at)) ?? [];
  const slots = [...list.matchAll(/: (?:(0x[0-9a-f]+)\/(\d+)|<none>)$/gm)];
  if (slots.length !== Number(count)) return undefined;
  return slots.flatMap(([, start, length]): Range[] =>
    Number(start) > 0 ? [[Number(start), Number(start) + Number(length)]] : [],
  );
}

/** What a ring may have pinned. */
export interface RingPins {
  readonly buffers: readonly Range[];
  /** It may have pinned more, which nothing lists. */
  readonly hasMore: boolean;
}

/** Undefined only if the kernel says of each way to pin pages that the ring has not used it, as of libuv's in Node 22. */
export function readPins(pid: number, file: OpenFile): RingPins | undefined {
  using ring = openRing(pid, file);
  const info = readInfo(file);
  const buffers = parseBuffers(info);
  const hasMore =
    ring === undefined ||
    buffers === undefined ||
    // A ring that has a region of the process's memory answers EBUSY, and one that serves a single thread EEXIST.
    ![EFAULT, EINVAL].includes(tryRegister(ring.fd, REGISTER.memoryRegion, NO_ADDRESS)) ||
    !hasNoBufferRings(ring.fd);
  return hasMore || field(info, 'UserBufs') !== '0' ? { buffers: buffers ?? [], hasMore } : undefined;
}

/** Only a thread itself can tell of a ring with no descriptor, mapping or worker. */
export function hasRingOutOfSight({ files, areas, hasRingWorkers }: Subject): boolean {
  const inodes = new Set(ringsAmong(files).map(({ link }) => identifyFile(link)?.inode));
  if (hasRingWorkers && inodes.size === 0) return true;
  return areas.some(({ name, inode }) => name === RING_NAME && !inodes.has(inode));
}
