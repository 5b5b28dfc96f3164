// Which dumped processes have neither run nor been sent a signal, and so need no look. Nothing announces either, and
// reading the status of hundreds of processes four times a second would cost more than all else that the watcher does.
//
// A process runs for an instant when it is continued, stopped, thawed, seized or killed, and its CPU clock shows that.
// Any other signal only becomes pending. But the kernel counts the signals that are queued for each user, so one status
// can show that none of that user's processes has any.
import { readlinkSync } from 'node:fs';
import { unlessGone } from '../proc/read.ts';
import type { Process } from '../processes/process.ts';
import { Sleepers } from '../processes/sleepers.ts';
import { descriptorBudget, StatFiles } from '../processes/stat-files.ts';

/** Every status is read at least this often, for a size that changes, and a signal that the kernel had no memory to count. */
const REREAD_MS = 10_000;
/** `SigQ: 0/96345`. Under a limit of 0, some signals become pending without being counted. */
const NONE_QUEUED = /\nSigQ:\t0\/[1-9]/;
/** In any other, it is about to run, or somebody is at work on it. */
const RESTING_STATES = 'STDI';

interface Mark {
  readonly process: Process;
  readonly clock: number;
  readonly figures: string;
  /** The same for the processes whose signals are counted together. */
  readonly counter: string;
  rereadAt: number;
}

/** Its size, and its pending signals. A long list of groups can cut a status short. */
function figuresOf(status = ''): string | undefined {
  const [size, pending, end] = [status.indexOf('\nVmRSS:'), status.indexOf('\nSigPnd:'), status.indexOf('\nSigBlk:')];
  return size < 0 || end < 0
    ? undefined
    : status.slice(size, status.indexOf('\n', size + 1)) + status.slice(pending, end);
}

export class Stillness {
  private readonly clocks = Sleepers.open();
  private readonly statuses = new StatFiles(descriptorBudget() >> 4, (pid) => `/proc/${pid}/status`);
  private readonly marks = new Map<number, Mark>();
  /** By counter, as found at `countedAt`. */
  private readonly hasNoneQueued = new Map<string, boolean>();
  private countedAt = Number.NaN;

  /** Goes before a sample, so that whatever the sample comes too early for shows as a change. */
  mark(process: Process, now: number): void {
    const { pid, uid } = process;
    const clock = this.clocks?.readClock(pid);
    const status = this.statuses.read(pid);
    const figures = figuresOf(status);
    if (clock === undefined || figures === undefined) {
      this.forget(pid);
      return;
    }
    const namespace = /\nSigQ:\t\d+\/0/.test(status ?? '')
      ? undefined
      : unlessGone(() => readlinkSync(`/proc/${pid}/ns/user`));
    this.marks.set(pid, { process, clock, figures, counter: `${uid} ${namespace ?? pid}`, rereadAt: now + REREAD_MS });
  }

  /** Whether its last sample still holds. A job that `isStopped` has no use for a signal until it is continued. */
  isStill(process: Process, isStopped: boolean, now: number): boolean {
    const { pid } = process;
    return this.clocks?.readClock(pid) === this.marks.get(pid)?.clock && this.hasNoNewSignal(process, isStopped, now);
  }

  /** The cheaper half of that. */
  hasNoNewSignal(process: Process, isStopped: boolean, now: number): boolean {
    const { pid, tid, state } = process;
    const mark = this.marks.get(pid);
    if (mark?.process !== process || tid !== pid || !RESTING_STATES.includes(state)) return false;
    if (now !== this.countedAt) this.hasNoneQueued.clear();
    this.countedAt = now;
    const isStoppedAsUsual = isStopped && state === 'T';
    if (now < mark.rereadAt && (isStoppedAsUsual || this.hasNoneQueued.get(mark.counter))) return true;
    const status = this.statuses.read(pid) ?? '';
    if (!this.hasNoneQueued.has(mark.counter)) this.hasNoneQueued.set(mark.counter, NONE_QUEUED.test(status));
    if (figuresOf(status) !== mark.figures) return false;
    mark.rereadAt = now + REREAD_MS;
    return true;
  }

  forget(pid: number): void {
    this.marks.delete(pid);
    this.statuses.close(pid);
  }
}
