// A descriptor that has been sent on a Unix socket, and not yet received, is in no process's table.
import { closeSync } from 'node:fs';
import { identifyFile } from '../../proc/file-identity.ts';
import { field, readText } from '../../proc/read.ts';
import { fileOf } from '../../proc/smaps.ts';
import { nowMs, sleepMs } from '../../sys/clock.ts';
import { copyDescriptor } from '../../sys/descriptors.ts';
import { addressOf, bind } from '../../sys/libc.ts';
import { readU64, writeU64 } from '../../sys/u64.ts';
import type { OpenFile } from '../hazards/subject.ts';

const MESSAGE_AT = { vectors: 16, vectorCount: 24, control: 32, controlBytes: 40 } as const;
const VECTOR_AT = 56;
const BYTE_AT = 72;
const CONTROL_AT = { bytes: 0, level: 8, type: 12, data: 16 } as const;
const CONTROL_BYTES = 2048;
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const SCM_PIDFD = 4;
const SO_PEEK_OFF = 42;
const MSG_PEEK_DONTWAIT_AND_CLOEXEC = 0x40000042;
const POLLERR = 8;
const DELIVERY_MS = 1000;

const recvmsg = bind('long recvmsg(int, void *, int)');
const poll = bind('int poll(void *, long, int)');
const getsockopt = bind('int getsockopt(int, int, int, void *, void *)');

/** Looking would clear an error that waits on the socket, or move a peek offset. */
function mayLook(fd: number): boolean {
  const request = Int32Array.of(fd, 0);
  const offset = Int32Array.of(0);
  poll()(request, 1, 0);
  getsockopt()(fd, SOL_SOCKET, SO_PEEK_OFF, offset, Int32Array.of(4));
  return !(((request[1] ?? 0) >> 16) & POLLERR) && offset[0] === -1;
}

/** Copies of the descriptors in the first message, which stays in the queue. The caller closes them. */
function peekDescriptors(fd: number): number[] {
  const message = Buffer.allocUnsafeSlow(BYTE_AT + 1).fill(0);
  const control = Buffer.allocUnsafeSlow(CONTROL_BYTES).fill(0);
  writeU64(message, addressOf(message) + VECTOR_AT, MESSAGE_AT.vectors);
  writeU64(message, 1, MESSAGE_AT.vectorCount);
  writeU64(message, addressOf(control), MESSAGE_AT.control);
  writeU64(message, control.length, MESSAGE_AT.controlBytes);
  writeU64(message, addressOf(message) + BYTE_AT, VECTOR_AT);
  writeU64(message, 1, VECTOR_AT + 8);
  if (recvmsg()(fd, message, MSG_PEEK_DONTWAIT_AND_CLOEXEC) < 0) return [];
  const copies: number[] = [];
  for (
    let at = 0, bytes = 0;
    at + CONTROL_AT.data <= readU64(message, MESSAGE_AT.controlBytes);
    at += 8 * Math.ceil(bytes / 8)
  ) {
    bytes = Math.max(CONTROL_AT.data, readU64(control, at + CONTROL_AT.bytes));
    const type = control.readInt32LE(at + CONTROL_AT.level) === SOL_SOCKET && control.readInt32LE(at + CONTROL_AT.type);
    for (let data = at + CONTROL_AT.data; data < at + bytes; data += 4) {
      if (type === SCM_RIGHTS) copies.push(control.readInt32LE(data));
      else if (type === SCM_PIDFD && control.readInt32LE(data) >= 0) closeSync(control.readInt32LE(data));
    }
  }
  return copies;
}

const countWaiting = (id: number | 'self', fd: number): number =>
  Number(field(readText(`/proc/${id}/fdinfo/${fd}`) ?? '', 'scm_fds') ?? 0);

/**
 * The files that wait on this socket, as `fileOf` names them, or `unknown`. Only the first message can be seen without
 * taking it, which is enough for systemd: it keeps each namespace in a socket of its own.
 */
export function listFilesInFlight(pid: number, { tid, fd }: OpenFile): string[] | 'unknown' {
  if (countWaiting(tid, fd) === 0) return [];
  using socket = copyDescriptor(pid, tid, fd);
  const copies = socket && mayLook(socket.fd) ? peekDescriptors(socket.fd) : [];
  const files = copies.flatMap(
    (copy) => (countWaiting('self', copy) === 0 && identifyFile(`/proc/self/fd/${copy}`)) || [],
  );
  for (const copy of copies) closeSync(copy);
  return files.length >= countWaiting(tid, fd) ? files.map(fileOf) : 'unknown';
}

/** Sockets whose reader took nothing in time. Each is waited for once. */
const unread = new Set<string>();

/** Waits a moment, and says whether all that waited on these sockets has been received. */
export function awaitDelivery(sockets: readonly OpenFile[]): boolean {
  if (sockets.some(({ name }) => unread.has(name))) return false;
  const listWaiting = (): OpenFile[] => sockets.filter(({ tid, fd }) => countWaiting(tid, fd) > 0);
  for (const deadline = nowMs() + DELIVERY_MS; nowMs() < deadline; sleepMs(5)) {
    if (listWaiting().length === 0) return true;
  }
  for (const { name } of listWaiting()) unread.add(name);
  return false;
}
