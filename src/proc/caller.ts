// The user that the service acts for, and which processes are theirs: ptrace's own rule, without Yama.
// The rule of kill(2) would be too wide, since it admits a running `sudo`.
import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { bind } from '../sys/libc.ts';
import { field, listThreads, readText, unlessGone } from './read.ts';

export interface Caller {
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  /** Its ambient capabilities, in hex. Any others may have come with a program that it started after it connected. */
  readonly capabilities: string;
}

const NS_GET_PARENT = 0xb702;
const NS_GET_OWNER_UID = 0xb704;
const ioctl = bind('int ioctl(int, unsigned long, void *)');

let served: Caller | undefined;

/** From here on, this dumptop holds no process that the caller could not trace. */
export function actFor(caller: Caller): void {
  served = caller;
}

export function servedCaller(): Caller | undefined {
  return served;
}

const namespaceOf = (folder: string, kind: string): number | undefined =>
  unlessGone(() => statSync(`${folder}/ns/${kind}`).ino);

export function sharesNamespace(folder: string, kind: 'user' | 'pid'): boolean {
  return namespaceOf(folder, kind) === namespaceOf('/proc/self', kind);
}

/** Whoever made the outermost user namespace below ours has every capability over all that is in it. */
function findNamespaceOwner(folder: string): number | undefined {
  const own = namespaceOf('/proc/self', 'user');
  const opened = [unlessGone(() => openSync(`${folder}/ns/user`, 'r')) ?? -1];
  try {
    for (let [fd = -1] = opened; fd >= 0; fd = opened[0] ?? -1) {
      const parent = ioctl()(fd, NS_GET_PARENT, null);
      opened.unshift(parent);
      if (parent < 0 || fstatSync(parent).ino !== own) continue;
      const owner = Buffer.alloc(4);
      return ioctl()(fd, NS_GET_OWNER_UID, owner) === 0 ? owner.readUInt32LE() : undefined;
    }
    return undefined;
  } finally {
    for (const fd of opened) if (fd >= 0) closeSync(fd);
  }
}

const idsOf = (status: string, name: 'Uid' | 'Gid'): number[] =>
  (field(status, name) ?? 'none').split(/\s+/).map(Number);

/** Each thread has credentials of its own. `ended` is one that has no memory any more. */
function judgeThread({ uid, gid, capabilities }: Caller, folder: string): 'own' | 'ended' | 'foreign' | 'privileged' {
  const status = readText(`${folder}/status`);
  if (!status || field(status, 'VmSize') === undefined) return 'ended';
  // The kernel gives the files of a process that is not dumpable to root.
  const fileOwner = unlessGone(() => statSync(`${folder}/status`).uid);
  if (fileOwner === undefined) return 'ended';
  const uids = idsOf(status, 'Uid');
  const mayTrace = sharesNamespace(folder, 'user')
    ? [...uids, fileOwner].every((id) => id === uid) &&
      idsOf(status, 'Gid').every((id) => id === gid) &&
      (BigInt(`0x${field(status, 'CapPrm')}`) & ~BigInt(`0x${capabilities}`)) === 0n
    : findNamespaceOwner(folder) === uid;
  if (mayTrace && fileOwner !== 0) return 'own';
  // A thread that ended between these looks has lost its namespaces, and root has its files.
  if (field(readText(`${folder}/status`) ?? '', 'VmSize') === undefined) return 'ended';
  return uids[0] === uid ? 'privileged' : 'foreign';
}

/** Why the process is not the caller's, if it is not. The answer lasts only until a thread of it runs: it may exec. */
export function findTrespass(caller: Caller, pid: number): Failure | undefined {
  const verdicts = new Set(listThreads(pid).map((tid) => judgeThread(caller, `/proc/${pid}/task/${tid}`)));
  if (verdicts.has('foreign')) return new Failure('permission', 'it belongs to another user', 'Run dumptop with sudo.');
  if (verdicts.has('privileged')) {
    const cause = 'it is setuid, has a group or a capability that you lack, or has made itself undumpable';
    return new Failure('permission', cause, 'Run dumptop with sudo.');
  }
  return verdicts.has('own') ? undefined : new Failure('not-found', 'there is no such process');
}

/** Does nothing unless this dumptop acts for a caller. */
export function checkCallerMayHold(pid: number): void {
  const trespass = served && findTrespass(served, pid);
  if (trespass) throw trespass;
}
