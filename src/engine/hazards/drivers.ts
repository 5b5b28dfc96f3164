// A driver may pin a process's pages, or follow its page tables, and nothing in /proc says so. So a process passes only
// if each device that it has is of a kind that just copies to and from the thread that calls it.
import { hasDeviceFlags } from '../../areas/verdict.ts';
import { type FileIdentity, identifyFile, identifyMappedFile, mappedFileLink } from '../../proc/file-identity.ts';
import { readText } from '../../proc/read.ts';
import { type Area, fileOf, isFileBacked } from '../../proc/smaps.ts';
import { bind } from '../../sys/libc.ts';
import { isAioQueue, type OpenFile, type Subject } from './subject.ts';

/** Fixed major numbers, from the kernel's admin-guide/devices.txt. */
const COPYING_MAJORS = new Set([
  1, // null, zero, random, kmsg
  ...[2, 3, 4, 5, 7, 128, 136, 166, 188, 204, 229], // terminals and serial ports
  13, // input
  116, // ALSA
  189, // usbfs
]);
const MISC_MAJOR = 10;
const COPYING_MISC_MINORS = new Set([
  183, // hwrng
  200, // tun
  223, // uinput
  229, // fuse
]);
/** Drivers that get their major number at boot, by their names in /proc/devices. */
const COPYING_DRIVERS = /^(hidraw|rtc|virtio-portsdev|tty\w*)$/;
/** Files of the kernel's own that have no inode to tell them by. io-uring.ts looks into rings. */
const COPYING_HANDLES =
  /^anon_inode:\[?(eventfd|eventpoll|signalfd|timerfd|inotify|fanotify|pidfd|userfaultfd|perf_event|io_uring|fscontext|landlock-ruleset|seccomp notify|sync_file|btf|bpf[-_]\w+)\]?$/;

const getxattr = bind('long getxattr(const char *, const char *, void *, size_t)');

function driverName(major: number): string {
  const [characterDevices = ''] = (readText('/proc/devices') ?? '').split('\n\n');
  return new RegExp(`^ *${major} (.*)$`, 'm').exec(characterDevices)?.[1] ?? '';
}

function onlyCopies({ type, major, minor }: FileIdentity): boolean {
  if (type !== 'character') return true;
  if (major === MISC_MAJOR) return COPYING_MISC_MINORS.has(minor);
  return COPYING_MAJORS.has(major) || COPYING_DRIVERS.test(driverName(major));
}

export function protocolOf(socket: string): string | undefined {
  const protocol = Buffer.alloc(32);
  const length = getxattr()(socket, 'system.sockprotoname', protocol, protocol.length);
  return length > 0 ? protocol.toString('latin1', 0, length - 1) : undefined;
}

/** It pins its frames when they are registered, and reaches them in no other way (net/xdp/xdp_umem.c). */
export function hasXdpSocket(files: readonly OpenFile[]): boolean {
  return files.some(({ name, link }) => name.startsWith('socket:') && protocolOf(link) === 'XDP');
}

/** An RDS socket hands pages to an RDMA card. */
function checkSocket(link: string, refused: readonly string[]): string | undefined {
  const protocol = protocolOf(link);
  if (!protocol) return 'it has a socket of an unknown kind';
  return refused.includes(protocol) ? `it has an ${protocol} socket` : undefined;
}

const driven = (name: string, how: string): string => `it has ${name} ${how}, whose driver may use its memory`;

function checkOpen({ link, name }: OpenFile): string | undefined {
  if (name.startsWith('socket:')) return checkSocket(link, ['RDS']);
  if (name.startsWith('anon_inode:')) return COPYING_HANDLES.test(name) ? undefined : driven(name, 'open');
  // Only a file system that has lost its server or its disk can't say, and a device is on none of those.
  const file = identifyFile(link);
  return !file || onlyCopies(file) ? undefined : driven(name, 'open');
}

function checkMapped({ tid, files }: Subject, area: Area): string | undefined {
  const { name } = area;
  if (isAioQueue(area)) return undefined;
  if (name.startsWith('anon_inode:')) return COPYING_HANDLES.test(name) ? undefined : driven(name, 'mapped');
  if (name.startsWith('socket:'))
    return files.some((file) => file.name === name)
      ? undefined
      : checkSocket(mappedFileLink(tid, area), ['RDS', 'XDP']);
  const isFlagged = hasDeviceFlags(area);
  const file = identifyMappedFile(tid, area, isFlagged);
  return (file ? onlyCopies(file) : !isFlagged) ? undefined : driven(name, 'mapped');
}

/** The cause for a refusal, if there is one. */
export function findDriver(subject: Subject): string | undefined {
  for (const file of subject.files) {
    const cause = checkOpen(file);
    if (cause) return cause;
  }
  // A mapping keeps its file open, with or without a descriptor. Handles share an inode, so the name counts too.
  const mapped = new Map(subject.areas.filter(isFileBacked).map((area) => [`${fileOf(area)} ${area.name}`, area]));
  for (const area of mapped.values()) {
    const cause = checkMapped(subject, area);
    if (cause) return cause;
  }
  return undefined;
}
