// Ways in which something other than the process's own threads can reach its pages.
import { readlinkSync } from 'node:fs';
import { SYSCALL } from '../arch/x86-64.ts';
import { Failure } from '../errors.ts';
import { field, listNumbers, listPids, readText, unlessGone } from '../proc/read.ts';
import type { Area } from '../proc/smaps.ts';
import { readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { bind } from '../sys/libc.ts';
import { formatBytes } from '../text/sizes.ts';

const KCMP_VM = 1;
const kcmp = bind('long syscall(long, long, long, long, long, long)');
const getxattr = bind('long getxattr(const char *, const char *, void *, size_t)');

/** Drivers that pin a process's pages, or write to them, without counting them in VmPin. */
const DMA_DEVICES =
  /^\/dev\/(nvidia|kfd|dri\/|accel\/|dxg|vfio\/|iommu|infiniband\/|hfi1|vhost-|kvm|video|xen\/|gdrdrv)/;
/** What some of them hand out, and which works on after the device's own file is closed. */
const DMA_HANDLES = /^anon_inode:\[?(kvm-|vfio-|iommufd|infiniband)/;
const IO_URING = 'anon_inode:[io_uring]';
const LIBUV_RING_MASK = 255;

function pinned(cause: string): Failure {
  return new Failure('refused', `${cause}, and the pages in use can't be told from the rest`);
}

/** From the ring's fdinfo: all that was submitted has completed, and nothing is registered or armed. */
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
 * A ring may have pinned buffers that nothing reports. The one ring known to have none is libuv's, which every
 * Node 22 process has: it only batches epoll_ctl calls, and completes them at once.
 */
function isEpollRing(info: string, links: readonly string[], areas: readonly Area[]): boolean {
  return (
    isIdleRing(info) &&
    Number(field(info, 'SqMask')) === LIBUV_RING_MASK &&
    links.includes('anon_inode:[eventpoll]') &&
    areas.some(({ name }) => name === IO_URING)
  );
}

function isXdpSocket(path: string): boolean {
  const protocol = Buffer.alloc(32);
  return getxattr()(path, 'system.sockprotoname', protocol, protocol.length) > 0 && protocol.indexOf('XDP\0') === 0;
}

function findDriver(name: string, how: 'open' | 'mapped'): Failure | undefined {
  const isDriver = DMA_DEVICES.test(name) || DMA_HANDLES.test(name);
  return isDriver ? pinned(`it has ${name} ${how}, whose driver may use its memory`) : undefined;
}

function findPinningFile(tid: number, areas: readonly Area[]): Failure | undefined {
  const fds = listNumbers(`/proc/${tid}/fd`);
  const links = fds.map((fd) => unlessGone(() => readlinkSync(`/proc/${tid}/fd/${fd}`)) ?? '');
  for (const [index, link] of links.entries()) {
    const driver = findDriver(link, 'open');
    if (driver) return driver;
    if (link.startsWith('socket:') && isXdpSocket(`/proc/${tid}/fd/${fds[index]}`))
      return pinned('it has an XDP socket');
    if (link === IO_URING && !isEpollRing(readText(`/proc/${tid}/fdinfo/${fds[index]}`) ?? '', links, areas)) {
      return pinned('it uses io_uring');
    }
  }
  // A mapping keeps its file open, with or without a descriptor.
  for (const { name } of areas) {
    const driver = findDriver(name, 'mapped');
    if (driver) return driver;
  }
  // A ring can be registered with the thread, and its descriptor closed.
  return !links.includes(IO_URING) && areas.some(({ name }) => name === IO_URING)
    ? pinned('it uses io_uring')
    : undefined;
}

function findSharer(pid: number, tid: number): number | undefined {
  const others = listPids().filter((other) => other !== pid);
  const shares = (other: number): boolean => kcmp()(SYSCALL.kcmp, tid, other, KCMP_VM, 0, 0) === 0;
  if (shares(tid)) return others.find(shares);
  // Without kcmp, a twin in all of these counts as a sharer.
  const shape = (id: number): string => {
    const stat = readStat(id);
    return `${stat?.stackStart} ${stat?.virtualBytes} ${stat?.rssPages}`;
  };
  return others.find((other) => shape(other) === shape(tid));
}

/** `tid` is a live thread of the held process. */
export function findHazard(pid: number, tid: number, areas: readonly Area[]): Failure | undefined {
  const pinnedBytes = readStatus(tid)?.pinnedBytes;
  if (pinnedBytes) return pinned(`it has ${formatBytes(pinnedBytes)} pinned for I/O`);
  if (areas.some(({ name }) => name.startsWith('/[aio]'))) return pinned('it uses Linux AIO');
  const sharer = findSharer(pid, tid);
  if (sharer) return new Failure('refused', `it shares its address space with process ${sharer}`);
  return findPinningFile(tid, areas);
}
