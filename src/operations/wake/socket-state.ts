// What the kernel tells of a socket without changing it.
import { bind } from '../../sys/libc.ts';
import { readU64 } from '../../sys/u64.ts';

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SO_RCVTIMEO = 20;
const SO_ACCEPTCONN = 30;
const POLLOUT = 4;
const SOL_TCP = 6;
const TCP_INFO = 11;
/** Where struct tcp_info has tcpi_bytes_sent. */
const BYTES_SENT_AT = 200;
const SIOCINQ = 0x541b;
const SIOCOUTQ = 0x5411;

const getsockopt = bind('int getsockopt(int, int, int, void *, void *)');
const ioctl = bind('int ioctl(int, unsigned long, void *)');
const poll = bind('int poll(void *, unsigned long, int)');

/** Zeros where this kind of socket doesn't have the option. */
function readOption(fd: number, level: number, option: number, bytes: number): Buffer {
  const value = Buffer.alloc(bytes);
  getsockopt()(fd, level, option, value, Uint32Array.of(bytes));
  return value;
}

function readQueue(fd: number, request: number): number {
  const bytes = Buffer.alloc(4);
  ioctl()(fd, request, bytes);
  return bytes.readInt32LE();
}

/** For receiving. 0 is none. */
export function readTimeoutMs(fd: number): number {
  const timeval = readOption(fd, SOL_SOCKET, SO_RCVTIMEO, 16);
  return readU64(timeval, 0) * 1000 + readU64(timeval, 8) / 1000;
}

export function isListening(fd: number): boolean {
  return readOption(fd, SOL_SOCKET, SO_ACCEPTCONN, 4).readInt32LE() !== 0;
}

/** For a pair of sockets it is the process that made them. 0 for any but a Unix socket. */
export function readPeerPid(fd: number): number {
  return readOption(fd, SOL_SOCKET, SO_PEERCRED, 12).readInt32LE();
}

/** Whether a write would return at once. It takes any descriptor. */
export function isWritable(fd: number): boolean {
  return poll()(Int32Array.of(fd, POLLOUT), 1, 0) > 0;
}

/** The bytes that wait in each direction, and those that TCP has ever sent. */
export function readCounts(fd: number): number[] {
  const sentBytes = readU64(readOption(fd, SOL_TCP, TCP_INFO, BYTES_SENT_AT + 8), BYTES_SENT_AT);
  return [readQueue(fd, SIOCINQ), readQueue(fd, SIOCOUTQ), sentBytes];
}
