// The file in which a Jupyter server says how to reach it. Its user can write anything there.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { dirname, isAbsolute } from 'node:path';
import { field, readText } from '../../proc/read.ts';
import { Vetoed } from './answers.ts';
import type { Kernel } from './kernel.ts';

const MOST_BYTES = 64 * 1024;
/** Jupyter Server's, and that of Notebook 6. */
const PREFIXES = ['jpserver', 'nbserver'];

/** The file's `url` and `hostname` are never used: the address comes from the server's own socket. */
export interface RuntimeFile {
  readonly port: number;
  /** A Unix socket, in place of the port. */
  readonly socketPath?: string;
  readonly isSecure: boolean;
  /** It begins and ends with a slash. */
  readonly baseUrl: string;
  readonly token: string;
}

/** A path as that process sees it, which may have mounts of its own. */
function seenBy(pid: number, path: string): string {
  return `/proc/${pid}/${isAbsolute(path) ? 'root' : 'cwd/'}${path}`;
}

function readOwnFile(path: string): string | undefined {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW | constants.O_NOCTTY);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile() || stats.uid !== process.geteuid?.() || stats.size > MOST_BYTES) return undefined;
    const bytes = Buffer.alloc(MOST_BYTES);
    return bytes.toString('utf8', 0, readSync(fd, bytes));
  } finally {
    closeSync(fd);
  }
}

function parse(text: string, serverPid: number): RuntimeFile | undefined {
  const { port, sock, secure, base_url: baseUrl, token } = JSON.parse(text);
  if (typeof baseUrl !== 'string' || !/^\/([!-~]*\/)?$/.test(baseUrl) || /[?#]/.test(baseUrl)) return undefined;
  if (typeof token !== 'string' || !/^[ -~]*$/.test(token)) return undefined;
  const socketPath = typeof sock === 'string' && sock !== '' ? seenBy(serverPid, sock) : undefined;
  return { port: typeof port === 'number' ? port : 0, socketPath, isSecure: secure === true, baseUrl, token };
}

export function readRuntimeFile({ serverPid, connectionFile }: Kernel): RuntimeFile {
  // In a container it knows itself by another number.
  const ownPid = field(readText(`/proc/${serverPid}/status`) ?? '', 'NSpid')?.match(/\d+$/)?.[0] ?? serverPid;
  for (const prefix of PREFIXES) {
    try {
      const text = readOwnFile(seenBy(serverPid, `${dirname(connectionFile)}/${prefix}-${ownPid}.json`));
      const file = text && parse(text, serverPid);
      if (file) return file;
    } catch {
      // The message of a parser's error may quote the token.
    }
  }
  throw new Vetoed('no-file');
}
