// Who is at the other end of a connection, by the kernel's word.
import type { Socket } from 'node:net';
import { Failure } from '../errors.ts';
import { type Caller, sharesNamespace } from '../proc/caller.ts';
import { field, readText } from '../proc/read.ts';
import { bindChecked } from '../sys/libc.ts';

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const UCRED = { bytes: 12, pid: 0, uid: 4, gid: 8 } as const;
const getsockopt = bindChecked('int getsockopt(int, int, int, void *, void *)');

export function identifyCaller(socket: Socket): Caller {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const ucred = Buffer.alloc(UCRED.bytes);
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, ucred, Uint32Array.of(UCRED.bytes));
  const [pid, uid, gid] = [ucred.readUInt32LE(UCRED.pid), ucred.readUInt32LE(UCRED.uid), ucred.readUInt32LE(UCRED.gid)];
  const folder = `/proc/${pid}`;
  const status = readText(`${folder}/status`) ?? '';
  const isThere = field(status, 'Uid')?.split(/\s+/)[1] === String(uid);
  // A sandbox may trace nothing outside itself, means other processes by its PIDs, and may have thousands of uids.
  if (!isThere || !sharesNamespace(folder, 'user') || !sharesNamespace(folder, 'pid'))
    throw new Failure('permission', 'the service answers no program in a container or a sandbox', 'Ask from outside.');
  return { pid, uid, gid, capabilities: field(status, 'CapAmb') ?? '0' };
}
