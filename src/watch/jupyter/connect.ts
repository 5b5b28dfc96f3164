// A connection that is known to lead to the server's own process, before a byte is sent on it.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { basename, dirname } from 'node:path';
import { readPeerPid } from '../../operations/wake/socket-state.ts';
import { readText } from '../../proc/read.ts';
import { listSockets } from '../../proc/surroundings.ts';
import { Vetoed } from './answers.ts';
import type { RuntimeFile } from './runtime-file.ts';

/** `0: 0100007F:1F90 00000000:0000 0A …`, where 0A is LISTEN. The groups are the address, the port and the inode. */
const LISTENER = /^ *\d+: (\w+):(\w+) \S+ 0A(?: +\S+){5} +(\d+)/gm;

/** The loopback address that reaches a listener. The table has each 32 bits of an address in the CPU's byte order. */
function loopbackOf(address: string): string | undefined {
  if (/^(0{32}|0{24}01000000)$/.test(address)) return '::1';
  if (address === '00000000') return '127.0.0.1';
  return /^\w{6}7F$/.test(address) ? Buffer.from(address, 'hex').reverse().join('.') : undefined;
}

function findListener(serverPid: number, port: number): { host: string; inode: string } {
  const own = new Set(listSockets(serverPid));
  const table = ['tcp', 'tcp6'].map((name) => readText(`/proc/thread-self/net/${name}`) ?? '').join('');
  for (const [, address = '', hexPort = '', inode = ''] of table.matchAll(LISTENER)) {
    const host = loopbackOf(address);
    if (host && Number.parseInt(hexPort, 16) === port && own.has(inode)) return { host, inode };
  }
  throw new Vetoed('unreachable');
}

async function connectToPort(serverPid: number, port: number): Promise<Socket> {
  const { host, inode } = findListener(serverPid, port);
  const socket = connect(port, host);
  await once(socket, 'connect');
  // If the same socket listens before and after, no other user can have had the port in between.
  if (findListener(serverPid, port).inode !== inode) throw new Vetoed('unreachable');
  return socket;
}

async function connectToPath(serverPid: number, path: string): Promise<Socket> {
  // The address of a Unix socket has room for 107 bytes, and the way through /proc makes it longer.
  process.chdir(dirname(path));
  const socket = connect({ path: `./${basename(path)}` });
  await once(socket, 'connect');
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  if (readPeerPid(fd) !== serverPid) throw new Vetoed('unreachable');
  return socket;
}

export function connectToServer(serverPid: number, { socketPath, port }: RuntimeFile): Promise<Socket> {
  return (socketPath ? connectToPath(serverPid, socketPath) : connectToPort(serverPid, port)).catch(() => {
    throw new Vetoed('unreachable');
  });
}
