// Dumped processes that this store has no record of, because root or their own user dumped them.
import { totalmem } from 'node:os';
import { isDumped, type Parked, readParked } from '../../engine/state.ts';
import { Failure } from '../../errors.ts';
import { ProcessFailure } from '../../operations/failures.ts';
import type { OperationContext, Progress } from '../../operations/progress.ts';
import type { SourceOptions } from '../../operations/restore/holding.ts';
import type { Unrestored } from '../../operations/restore/restore-as-one.ts';
import { field, readText } from '../../proc/read.ts';
import { hasCapability } from '../../proc/status.ts';
import { findTarget, isAlive, residentBytes, type Target } from '../../proc/target.ts';
import { readWaitingSignal } from '../../proc/waiting-signal.ts';
import { listNoticed } from '../../processes/noticed.ts';
import { hasNotice } from '../../store/notices.ts';
import { nowMs } from '../../sys/clock.ts';
import { describeRootsDump } from '../../text/dumps.ts';
import { sum } from '../../text/figures.ts';
import { type Account, findAccount, runAsUser } from './as-user.ts';
import { countOf, type Fields, fieldsOf, oneOf, textOf } from './untrusted.ts';

const [CAP_SETGID, CAP_SETUID] = [6n, 7n];
const LEAST_LIMIT_MS = 60_000;
const SLOWEST_BYTES_PER_MS = 2 ** 12;
const MOST_REMARKS = 10;
const PHASES = ['holding', 'reading', 'resuming'] as const;

interface Waiting {
  readonly target: Target;
  readonly parked: Parked;
}

/** By the watcher's cause, where the job's user can bring it back. */
function describeOwnWay(cause: string, pid: number): string {
  if (cause === 'stopped') return `by itself when it is continued, as by \`fg\` or \`kill -CONT ${pid}\``;
  return cause === 'idle' ? `by itself on input or after \`dumptop keep-awake ${pid} --for 1h\`` : 'by itself';
}

async function refuseRootsDumps(pids: readonly number[]): Promise<void> {
  const [dump] = await listNoticed(pids);
  if (!dump?.notice) return;
  const { pid, purpose, notice } = dump;
  const ownWay = purpose && isAlive(purpose.waker) ? `${describeOwnWay(purpose.cause, pid)}, or at once ` : '';
  const remedy = [
    'Nothing is lost.',
    notice.isServed && 'The service is off or does not answer, so try again later.',
    `It comes back ${ownWay}when root runs \`dumptop restore ${pid}\`.`,
  ];
  throw new ProcessFailure(
    dump,
    new Failure('permission', describeRootsDump(notice), remedy.filter(Boolean).join(' ')),
  );
}

/** Only a process with the job's own group can trace it, and the user may have chosen another with `newgrp`. */
function withGroupOf(account: Account, { pid }: Target): Account {
  const gid = Number.parseInt(field(readText(`/proc/${pid}/status`) ?? '', 'Gid') ?? '', 10);
  return account.groups.includes(gid) ? { ...account, gid } : account;
}

function checkProgress(said: Fields, waiting: readonly Waiting[]): Progress | undefined {
  const target = waiting.find((one) => one.target.pid === said.pid)?.target;
  const phase = oneOf(PHASES, said.phase);
  const totalBytes = countOf(said.totalBytes) ?? 0;
  const doneBytes = Math.min(totalBytes, countOf(said.doneBytes) ?? 0);
  return target && phase && { pid: target.pid, name: target.name, phase, doneBytes, totalBytes, freedBytes: 0 };
}

/** Whether a process is back is read from the process, and never taken from the child. */
async function restoreAs(
  account: Account,
  waiting: readonly Waiting[],
  { left, restored }: Unrestored,
  { force }: SourceOptions,
  context: OperationContext,
): Promise<void> {
  const startedMs = nowMs();
  const pids = waiting.map(({ target }) => target.pid);
  const signals = new Map(pids.map((pid) => [pid, readWaitingSignal(pid)]));
  // A note has no size for the shared memory, and is the user's to write.
  const sizeOf = ({ parked }: Waiting): number => (parked.sharedPart?.isOut ? totalmem() : parked.missingBytes);
  const { outputs, warnings, failures } = await runAsUser(account, {
    args: ['restore', '--json', '--together', ...(force ? ['--force'] : []), ...pids.map(String)],
    limitMs: LEAST_LIMIT_MS + Math.min(totalmem(), sum(waiting, sizeOf)) / SLOWEST_BYTES_PER_MS,
    signal: context.signal,
    onProgress(said) {
      const progress = checkProgress(said, waiting);
      if (progress) context.onProgress(progress);
    },
  });
  for (const warning of warnings.slice(0, MOST_REMARKS)) context.onWarning(warning);
  const reports = new Map(outputs.map(fieldsOf).map((said) => [said.pid, said]));
  const stillDumped: Target[] = [];
  for (const { target, parked } of waiting) {
    const { pid, name } = target;
    const said = reports.get(pid);
    if (isDumped(target)) stillDumped.push(target);
    // The usual steps then say that it has ended, or runs already.
    else if (!said) continue;
    else {
      const notes = (Array.isArray(said.notes) ? said.notes : []).slice(0, MOST_REMARKS);
      left.delete(pid);
      restored.reports.push({
        ...{ pid, name, id: parked.id, engine: parked.engine, path: textOf(said.path) ?? null },
        restoredBytes: countOf(said.restoredBytes) ?? parked.missingBytes,
        rssAfterBytes: residentBytes(target),
        elapsedMs: Math.round(nowMs() - startedMs),
        waitingSignal: signals.get(pid) ?? null,
        notes: notes.flatMap((note) => textOf(note) ?? []).map((note) => `As ${account.name}: ${note}`),
      });
    }
  }
  const blamed = stillDumped.find(({ pid }) => failures.some((one) => one.pid === pid)) ?? stillDumped[0];
  if (!blamed) return;
  const { failure } = failures.find(({ pid }) => pid === blamed.pid || pid === undefined) ?? failures[0] ?? {};
  throw new ProcessFailure(blamed, failure ?? new Failure('failed', `${account.name} has dumped it again`));
}

function listByUser(pids: readonly number[]): Map<number, Waiting[]> {
  const byUser = new Map<number, Waiting[]>();
  for (const pid of pids) {
    const parked = readParked(pid);
    const target = parked && findTarget(pid);
    if (!parked || !target || target.uid === 0 || hasNotice({ ...target, id: parked.id })) continue;
    byUser.set(target.uid, [...(byUser.get(target.uid) ?? []), { target, parked }]);
  }
  return byUser;
}

/**
 * Root has each user's own dumptop restore them, and takes them out of the group. A user is told whose dump it is.
 * It throws if one stays dumped, so that the rest of its group does too.
 */
export async function restoreFromOtherStores(
  pids: readonly number[],
  group: Unrestored,
  options: SourceOptions,
  context: OperationContext,
): Promise<void> {
  if (process.geteuid?.() !== 0) return refuseRootsDumps(pids);
  if (!hasCapability(CAP_SETUID) || !hasCapability(CAP_SETGID)) return;
  for (const [uid, waiting] of listByUser(pids)) {
    const [account, [first]] = [await findAccount(uid), waiting];
    if (account && first) await restoreAs(withGroupOf(account, first.target), waiting, group, options, context);
  }
}
