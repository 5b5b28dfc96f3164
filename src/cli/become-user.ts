// The start of a dumptop that root runs as a user. It gives up root before it reads its command line or any of the user's files.
//
// It drops its rights itself, where an exec could have: so it runs even from a folder that the user can't read, and
// stays undumpable, so that the user can't trace it. What it starts can be traced, and so must inherit nothing.
import { readdirSync, writeFileSync } from 'node:fs';
import type { Identity } from '../client/other-stores/identity.ts';
import { Failure } from '../errors.ts';
import { readStatus } from '../proc/status.ts';
import { bind, bindChecked, koffi } from '../sys/libc.ts';
import { syscall } from '../sys/syscall.ts';

const prctl = bindChecked('int prctl(int, long, long, long, long)');
const fcntl = bind('int fcntl(int, int, long)');
const PR_SET_DUMPABLE = 4;
const [F_SETFD, FD_CLOEXEC] = [2, 1];
const KEYCTL = process.arch === 'arm64' ? 219 : 250;
const KEYCTL_JOIN_SESSION_KEYRING = 1;

/** What needs root's rights, or a file of /proc/self that an undumpable process can't open. */
function prepare(): void {
  koffi();
  try {
    writeFileSync('/proc/self/oom_score_adj', '1000');
  } catch {
    // Only a precaution, as in every restore.
  }
}

export function becomeUser({ uid, gid, groups }: Identity): void {
  prepare();
  for (const fd of readdirSync('/proc/self/fd').map(Number)) if (fd > 2) fcntl()(fd, F_SETFD, FD_CLOEXEC);
  process.setgroups?.([...groups]);
  process.setgid?.(gid);
  process.setuid?.(uid);
  prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
  // Whoever has root's session keyring can use its keys. Where this call is forbidden, so is their use.
  syscall(KEYCTL, KEYCTL_JOIN_SESSION_KEYRING);
  if (process.geteuid?.() !== uid || readStatus(process.pid)?.capabilities !== 0n) {
    throw new Failure('permission', "root's rights could not be given up");
  }
}
