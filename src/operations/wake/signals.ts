// What has been asked of a process that can't answer. A dumped process blocks every signal, so they all stay pending.
import { constants } from 'node:os';
import { looksParked } from '../../engine/state.ts';
import { field, readText } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { parseStatus, readStatus, type Status } from '../../proc/status.ts';

const bit = (name: NodeJS.Signals): bigint => 1n << BigInt(constants.signals[name] - 1);
const maskOf = (...names: NodeJS.Signals[]): bigint => names.reduce((mask, name) => mask | bit(name), 0n);
const maskIn = (text: string, name: string): bigint => BigInt(`0x${field(text, name) ?? 0}`);

export const TERMINATING = maskOf('SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT');
const EVERY_SIGNAL = 2n ** 64n - 1n;
/** Those that a waiting process may be waiting for, such as SIGCHLD or SIGALRM. */
export const MEANINGFUL = EVERY_SIGNAL & ~maskOf('SIGCONT', 'SIGSTOP', 'SIGWINCH', 'SIGURG');

/**
 * Whether job control has a process stopped; undefined where there is no telling, so that nothing has changed.
 * The state says so, unless a tracer or the module holds the process. Then a SIGCONT shows as pending.
 */
export function isStopped(
  state: string,
  status: Pick<Status, 'blockedSignals' | 'pendingSignals'>,
): boolean | undefined {
  if (state === 'T') return true;
  if (state === 'S' || (state !== 't' && !looksParked(status))) return false;
  if (status.pendingSignals & bit('SIGCONT')) return false;
  return status.pendingSignals & bit('SIGSTOP') ? true : undefined;
}

/** Whether the end of a child would show as a new SIGCHLD. */
export function canNoticeChildren(tid: number): boolean {
  const text = readText(`/proc/${tid}/status`) ?? '';
  return ((maskIn(text, 'SigIgn') | parseStatus(text).pendingSignals) & bit('SIGCHLD')) === 0n;
}

/** Notices the signals that reach a process from now on. */
export class SignalWatch {
  private wanted: bigint;
  private readonly deferred: bigint;
  /** Those that a POSIX timer signals. What waits for one thread shows only in that thread's status. */
  private readonly timerThreads: readonly number[];

  constructor(
    private readonly pid: number,
    wanted: bigint,
  ) {
    const text = this.readStatusText();
    const status = parseStatus(text);
    // What a running process has put off, it will put off again.
    this.deferred = looksParked(status) ? 0n : status.pendingSignals & status.blockedSignals;
    const timers = readText(`/proc/${pid}/timers`) ?? '';
    this.timerThreads = [...new Set(Array.from(timers.matchAll(/\/tid\.(\d+)/g), ([, tid]) => Number(tid)))];
    this.wanted = wanted & ~this.deferred & ~maskIn(text, 'SigIgn');
  }

  /** A signalfd takes even a signal that would be ignored. Its descriptor can't be polled for another process. */
  addSignalfd(fdinfo: string): void {
    this.wanted |= maskIn(fdinfo, 'sigmask') & ~this.deferred & ~maskOf('SIGCONT');
  }

  /** The name of one that is pending. `isStill` says that the process's own status has no new one, which a thread's may. */
  find(isStill = false): string | undefined {
    if (isStill && this.timerThreads.length === 0) return undefined;
    const statuses = [parseStatus(this.readStatusText()), ...this.timerThreads.flatMap((tid) => readStatus(tid) ?? [])];
    const pending = statuses.reduce((mask, { pendingSignals }) => mask | pendingSignals, 0n) & this.wanted;
    if (pending === 0n) return undefined;
    return (Object.keys(constants.signals) as NodeJS.Signals[]).find((name) => pending & bit(name)) ?? 'a signal';
  }

  private readStatusText(): string {
    return readText(`/proc/${findLiveThread(this.pid) ?? this.pid}/status`) ?? '';
  }
}
