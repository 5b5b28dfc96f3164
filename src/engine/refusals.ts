// What no engine dumps, as far as can be told without holding the process.

import { Failure } from '../errors.ts';
import { findLiveThread, isInFamilyOf, readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import type { Target } from '../proc/target.ts';
import { findFreezerRefusal } from './freezer/route.ts';
import { findProvenRole } from './session-roles.ts';

/** Why a process can't be traced or held right now, if it can't. */
export function findObstacle(target: Target, tid = findLiveThread(target.pid)): Failure | undefined {
  if (tid === undefined) return new Failure('refused', 'it is a zombie: it has ended, and has no memory left');
  const tracer = readStatus(tid)?.tracerPid;
  if (tracer) {
    const name = readStat(tracer)?.name ?? 'unknown';
    return new Failure('refused', `it is already traced by ${tracer} (${name})`, 'Try again when that has ended.');
  }
  return findFreezerRefusal(tid);
}

export function findRefusal(target: Target, { force }: { readonly force: boolean }): Failure | undefined {
  if (target.pid === 1) return new Failure('refused', 'it is PID 1, which every other process depends on');
  if (readStat(target.pid)?.isKernelThread) return new Failure('refused', 'it is a kernel thread');
  if (target.pid === process.pid) return new Failure('refused', 'it is dumptop itself');
  if (isInFamilyOf(target.pid, process.pid)) {
    return new Failure(
      'refused',
      'it is an ancestor of dumptop, which runs inside it',
      'Dump it from another terminal.',
    );
  }
  const role = force ? undefined : findProvenRole(target);
  if (role) {
    return new Failure(
      'refused',
      `it is ${role}, and the session may hang without it`,
      'Add --force to dump it anyway.',
    );
  }
  return findObstacle(target);
}
