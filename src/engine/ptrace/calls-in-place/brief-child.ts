// Having a held process fork a child that never runs. The child shares the table of descriptors, so it keeps no file
// open. It has no exit signal, so it sends none, and plain waits don't see it.
import { readlinkSync } from 'node:fs';
import { Failure } from '../../../errors.ts';
import { readCpuLimits } from '../../../proc/limits.ts';
import { listReadablePids } from '../../../proc/locked-files.ts';
import { field, readText, unlessGone } from '../../../proc/read.ts';
import { readStat } from '../../../proc/stat.ts';
import { bind, systemError } from '../../../sys/libc.ts';
import type { Attachment } from '../holding/attach.ts';
import { pause } from '../holding/seizure.ts';
import type { HeldThread } from '../holding/threads.ts';
import { kill, killWithTracer, peekEvent, type ThreadEvent } from '../ptrace.ts';
import { type Calls, duringCall, findCallRefusal } from './call-in-place.ts';

const CLONE_FILES = 0x400;
/** The child is traced too, and stops before its first instruction. */
const CLONE_PTRACE = 0x2000;
const P_PID = 1;
const WEXITED = 4;
const WCLONE = 0x80000000;
const POLICY = { fifo: 1, roundRobin: 2, deadline: 6 } as const;
const SCHED_RESET_ON_FORK = 0x40000000;

const FORK: Calls = {
  call: { name: 'clone', args: [CLONE_FILES | CLONE_PTRACE] },
  undo: { name: 'waitid', args: [P_PID, 0, 0, WEXITED + WCLONE], resultAt: 1 },
};

const getScheduler = bind('int sched_getscheduler(int)');

/** The first child after an unshare would be PID 1 of the new namespace, and end it, or fix its clocks for good. */
function hasNewNamespace(tid: number): boolean {
  const read = (name: string): string | undefined => unlessGone(() => readlinkSync(`/proc/${tid}/ns/${name}`));
  return ['pid', 'time'].some((kind) => read(kind) !== read(`${kind}_for_children`));
}

/** A fork is one long call, and the kernel kills or signals a real-time thread that runs for too long. */
function mayOverrun(tid: number): boolean {
  const policy = getScheduler()(tid) & ~SCHED_RESET_ON_FORK;
  const isRealTime = policy === POLICY.fifo || policy === POLICY.roundRobin;
  return policy === POLICY.deadline || (isRealTime && readCpuLimits(tid).realTimeMs < Infinity);
}

function findForkRefusal(attachment: Attachment, thread: HeldThread): Failure | undefined {
  if (hasNewNamespace(thread.tid)) return new Failure('refused', 'its next child would be in another namespace');
  if (mayOverrun(thread.tid)) return new Failure('refused', 'a fork could overrun its real-time limit');
  return findCallRefusal(attachment, thread, FORK);
}

export function chooseForker(attachment: Attachment, threads: readonly HeldThread[]): HeldThread {
  let refusal: Failure | undefined;
  for (const thread of threads) {
    refusal = findForkRefusal(attachment, thread);
    if (!refusal) return thread;
  }
  throw refusal;
}

/** `ownPid` is the child's PID in its parent's namespace. */
function findChild(pid: number, ownPid: number): number {
  const pidsOf = (id: number): string[] => field(readText(`/proc/${id}/status`) ?? '', 'NSpid')?.split('\t') ?? [];
  const depth = pidsOf(pid).length - 1;
  if (depth <= 0) return ownPid;
  const child = listReadablePids().find((id) => readStat(id)?.ppid === pid && Number(pidsOf(id)[depth]) === ownPid);
  if (child === undefined) throw new Failure('not-found', 'it has ended');
  return child;
}

async function awaitEvent(child: number, isAwaited: (event: ThreadEvent) => boolean): Promise<void> {
  for (let round = 0; !isAwaited(peekEvent(child)); round++) await pause(round);
}

/** When this returns, the child has ended and been reaped. If dumptop dies first, `thread` sees to that by itself. */
export function withChild<T>(
  pid: number,
  attachment: Attachment,
  thread: HeldThread,
  look: (child: number) => T,
): Promise<T> {
  return duringCall(attachment, thread, FORK, async (result) => {
    if (result < 0) throw new Failure('refused', `the fork failed with ${systemError('clone', -result).code}`);
    const child = findChild(pid, result);
    try {
      await awaitEvent(child, ({ kind }) => kind !== 'running');
      // Otherwise a SIGSTOP to its process group could keep it from exiting.
      killWithTracer(child);
      return look(child);
    } finally {
      unlessGone(() => kill(child));
      await awaitEvent(child, ({ kind }) => kind === 'gone');
    }
  });
}
