// Whether a process is a Jupyter kernel that a server owns. It reads nothing but /proc.
import { basename } from 'node:path';
import { isStuckInExec, readStrings } from '../../proc/locked-files.ts';
import { StuckProcess } from '../../proc/read.ts';
import { findLiveThread, readStat } from '../../proc/stat.ts';
import { readNotebook } from '../../proc/surroundings.ts';

/** Whatever its language, a kernel is given this file, alone or as `--flag=FILE`. */
const CONNECTION_FILE = /^(?:-[\w.-]+=)?((?:.*\/)?kernel-([\w-]{1,100})\.json)$/;
/** As a script, or as the module after `python -m`. */
const SERVER_PROGRAM = /^(jupyter[-_]?(lab|labhub|server|notebook|nbclassic)|notebook|nbclassic|\w+[-.]singleuser)$/;
/** An interpreter and a few flags come before it. */
const PROGRAM_WORDS = 5;
/** Such as `conda run` and the shell that it starts. */
const MOST_WRAPPERS = 8;
const MOST_PATH_CHARACTERS = 4096;

export interface Kernel {
  /** As its server knows it. */
  readonly id: string;
  /** The server's runtime file lies beside it. */
  readonly connectionFile: string;
  readonly serverPid: number;
}

/** Empty once it has ended. A process that can't be read must not pass for one that is no kernel, or no server. */
function readWords(pid: number): string[] {
  if (isStuckInExec(pid)) throw new StuckProcess();
  const text = readStrings(findLiveThread(pid) ?? pid, 'cmdline');
  if (text === undefined && findLiveThread(pid) !== undefined) throw new StuckProcess();
  return text?.split('\0') ?? [];
}

/** With a server or without. Throws `StuckProcess`. */
export function isIpykernel(pid: number): boolean {
  return readWords(pid).some((word) => /(^|\/)ipykernel(_launcher(\.py)?)?$/.test(word));
}

/** Undefined also for a kernel that no server has started, such as an editor's. Throws `StuckProcess`. */
export function findKernel(pid: number): Kernel | undefined {
  const matches = readWords(pid).map((word) => word.length < MOST_PATH_CHARACTERS && CONNECTION_FILE.exec(word));
  const [, connectionFile, id] = matches.find(Boolean) || [];
  if (!connectionFile || !id) return undefined;
  let serverPid = pid;
  for (let count = 0; count <= MOST_WRAPPERS; count++) {
    serverPid = readStat(serverPid)?.ppid ?? 0;
    if (serverPid === 0) return undefined;
    const words = readWords(serverPid);
    if (words.some((word) => word.includes(connectionFile))) continue;
    const isServer = words.slice(0, PROGRAM_WORDS).some((word) => SERVER_PROGRAM.test(basename(word)));
    return isServer || readNotebook(pid) ? { id, connectionFile, serverPid } : undefined;
  }
  return undefined;
}
