// The asking child takes the server's place in the network, and gives up every right but its owner's.
import { closeSync, openSync, readlinkSync } from 'node:fs';
import { field, readText } from '../../proc/read.ts';
import { readStatus } from '../../proc/status.ts';
import { bind } from '../../sys/libc.ts';
import { Vetoed } from './answers.ts';

const CLONE_NEWNET = 0x40000000;
const setns = bind('int setns(int, int)');

function readIds(pid: number): Record<'uids' | 'gids' | 'groups', number[]> {
  const status = readText(`/proc/${pid}/status`) ?? '';
  const numbers = (name: string): number[] => (field(status, name)?.match(/\d+/g) ?? []).map(Number);
  return { uids: numbers('Uid'), gids: numbers('Gid'), groups: numbers('Groups') };
}

/** It moves only this thread, which is the one that makes sockets. */
function enterNetwork(pid: number): void {
  const path = `/proc/${pid}/ns/net`;
  if (readlinkSync(path) === readlinkSync('/proc/thread-self/ns/net')) return;
  const fd = openSync(path, 'r');
  const result = setns()(fd, CLONE_NEWNET);
  closeSync(fd);
  if (result !== 0) throw new Vetoed('other-network');
}

/** The kernel's arguments name a folder and the server gets what is in it, so both must be wholly one user's. */
export function becomeOwner(kernelPid: number, serverPid: number): void {
  const { uids, gids, groups } = readIds(serverPid);
  const [[uid], [gid]] = [uids, gids];
  if (uid === undefined || gid === undefined) throw new Vetoed('silent');
  const isMixed = [...uids, ...readIds(kernelPid).uids].some((one) => one !== uid) || gids.some((one) => one !== gid);
  if (isMixed) throw new Vetoed('other-owner');
  enterNetwork(serverPid);
  if (uid === process.geteuid?.()) return;
  try {
    process.setgroups?.(groups);
    process.setgid?.(gid);
    process.setuid?.(uid);
  } catch {
    throw new Vetoed('no-rights');
  }
  // Only a change from root drops capabilities, and securebits can prevent even that.
  if (process.geteuid?.() !== uid || readStatus(process.pid)?.capabilities !== 0n) throw new Vetoed('no-rights');
}
