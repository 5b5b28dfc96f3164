// A ring may complete a request into memory, or have pages pinned that VmPin doesn't count. It passes only if the kernel
// says of each of those that it doesn't. libuv's ring, which every Node 22 process has, passes.
import { constants } from 'node:os';
import { cpu } from '../../arch/index.ts';
import { identifyFile } from '../../proc/file-identity.ts';
import { field, readText } from '../../proc/read.ts';
import { copyDescriptor } from '../../sys/descriptors.ts';
import { addressOf, bind, koffi } from '../../sys/libc.ts';
import { syscall } from '../../sys/syscall.ts';
import { writeU64 } from '../../sys/u64.ts';
import type { OpenFile, Subject } from './subject.ts';

const RING_NAME = 'anon_inode:[io_uring]';
const { EFAULT, EINVAL, ENOENT } = constants.errno;

const REGISTER = { bufferRing: 22, bufferStatus: 26, memoryRegion: 34 } as const;
const BUFFER_GROUPS = 2 ** 16;
const BUFFER_RING_AT = { address: 0, entries: 8, group: 12 } as const;
const STATUS_GROUP_AT = 0;
/** Aligned, and above all that dumptop maps. As the request itself it gives EFAULT, and EINVAL for an unknown opcode. */
const NO_ADDRESS = 2 ** 52;

const ENTRIES_OFFSET = 0x10000000;
const ENTRY_BYTES = 64;
const OPCODE = { nop: 0, epollCtl: 29 } as const;
const PROT_READ = 1;
const MAP_SHARED = 1;

const mmap = bind('long mmap(long, size_t, int, int, int, long)');
const munmap = bind('int munmap(long, size_t)');
const memcpy = bind('long memcpy(void *, long, size_t)');

/** From the ring's fdinfo: as much has completed as was submitted, and nothing is registered or armed. */
export function isIdleRing(info: string): boolean {
  const [head, ...others] = ['SqHead', 'SqTail', 'CqTail'].map((name) => field(info, name));
  return (
    head !== undefined &&
    others.every((value) => value === head) &&
    field(info, 'UserBufs') === '0' &&
    field(info, 'SqThread') === '-1' &&
    !/^PollList:\n\s+op=/m.test(info)
  );
}

/**
 * The counts prove that nothing is in flight only if each request completes once, so the queue must show no other kind.
 * A ring that lies in the process's own pages (IORING_SETUP_NO_MMAP) can't be mapped, and fails here too.
 */
function showsOnlyEpollRequests(fd: number, entries: number): boolean {
  const queue = Buffer.alloc(entries * ENTRY_BYTES);
  const address = mmap()(0, queue.length, PROT_READ, MAP_SHARED, fd, ENTRIES_OFFSET);
  if (address === -1) return false;
  memcpy()(queue, address, queue.length);
  munmap()(address, queue.length);
  return queue.every((byte, at) => at % ENTRY_BYTES > 0 || byte === OPCODE.nop || byte === OPCODE.epollCtl);
}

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

function isHarmless(pid: number, { tid, fd, link }: OpenFile): boolean {
  const info = readText(`/proc/${tid}/fdinfo/${fd}`) ?? '';
  if (!isIdleRing(info)) return false;
  using ring = copyDescriptor(pid, tid, fd);
  return (
    ring !== undefined &&
    identifyFile(`/proc/self/fd/${ring.fd}`)?.inode === identifyFile(link)?.inode &&
    showsOnlyEpollRequests(ring.fd, Number(field(info, 'SqMask')) + 1) &&
    // A ring that has a region of the process's memory answers EBUSY.
    [EFAULT, EINVAL].includes(tryRegister(ring.fd, REGISTER.memoryRegion, NO_ADDRESS)) &&
    hasNoBufferRings(ring.fd)
  );
}

/** The cause for a refusal, if there is one. Only a thread itself can tell of a ring with no descriptor or mapping. */
export function findBusyRing({ pid, files, areas }: Subject): string | undefined {
  const rings = files.filter(({ name }) => name === RING_NAME);
  const inodes = new Set(rings.map(({ link }) => identifyFile(link)?.inode));
  const areAllOpen = areas.every(({ name, inode }) => name !== RING_NAME || inodes.has(inode));
  return areAllOpen && rings.every((ring) => isHarmless(pid, ring)) ? undefined : 'it uses io_uring';
}
