// A job's owner can rewrite the code that it runs for a call, and under root's tracing an exec of a setuid program
// gains that program's rights. So root notes the rights of another user's process when it holds it, and changes or
// reads nothing once they differ. Only the main thread matters: whichever thread makes an exec takes its id.
import { statSync } from 'node:fs';
import { constants } from 'node:os';
import { Failure } from '../errors.ts';
import { systemError } from '../sys/libc.ts';
import { field, readText, unlessGone } from './read.ts';
import type { Target } from './target.ts';

const noted = new Map<number, string>();

/** Undefined for a thread that has no memory any more. */
function readRights(pid: number): string | undefined {
  // Root has the files of a process that is not dumpable, and of one that has ended, which the later look then shows.
  const fileOwner = unlessGone(() => statSync(`/proc/${pid}/status`).uid);
  const status = readText(`/proc/${pid}/status`) ?? '';
  if (field(status, 'VmSize') === undefined) return undefined;
  return [fileOwner, ...['Uid', 'Gid', 'CapPrm'].map((name) => field(status, name))].join();
}

/** For a process that stands still. */
export function noteRights({ pid, uid }: Target): Disposable {
  const rights = uid === process.geteuid?.() ? undefined : readRights(pid);
  if (rights) noted.set(pid, rights);
  return { [Symbol.dispose]: () => void noted.delete(pid) };
}

export const hasNotedRights = (tid: number): boolean => noted.has(tid);

export function checkRightsAreKept(tid: number): void {
  if (!noted.has(tid)) return;
  const rights = readRights(tid);
  if (rights === undefined) throw systemError('ptrace', constants.errno.ESRCH);
  if (rights !== noted.get(tid)) throw new Failure('refused', 'it has gained or lost rights while it was held');
}
