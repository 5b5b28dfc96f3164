// What the kernel tells of a socket without changing it.
import { bind } from '../sys/libc.ts';
import { readU64 } from '../sys/u64.ts';

const SOL_SOCKET = 1;
const TIMEOUT_OPTIONS = { receive: 20, send: 21 } as const;
const SOL_TCP = 6;
const TCP_INFO = 11;
/** Where struct tcp_info has tcpi_bytes_sent. */
const BYTES_SENT_AT = 200;
const SIOCINQ = 0x541b;
const SIOCOUTQ = 0x5411;

const getsockopt = bind('int getsockopt(int, int, int, void *, void *)');
const ioctl = bind('int ioctl(int, unsigned long, void *)');

export type Direction = keyof typeof TIMEOUT_OPTIONS;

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

/** SO_RCVTIMEO or SO_SNDTIMEO. 0 is none. */
export function readTimeoutMs(fd: number, direction: Direction): number {
  const timeval = readOption(fd, SOL_SOCKET, TIMEOUT_OPTIONS[direction], 16);
  return readU64(timeval, 0) * 1000 + readU64(timeval, 8) / 1000;
}

/** The bytes that wait in each direction, and those that TCP has ever sent. */
export function readCounts(fd: number): number[] {
  const sentBytes = readU64(readOption(fd, SOL_TCP, TCP_INFO, BYTES_SENT_AT + 8), BYTES_SENT_AT);
  return [readQueue(fd, SIOCINQ), readQueue(fd, SIOCOUTQ), sentBytes];
}
