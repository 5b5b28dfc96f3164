// A child dumptop that has started and loaded its code, and waits for one dump or restore. Starting Node takes several
// times as long as a small restore does. A standby only saves time: without one, a command starts a child as usual.
import type { ChildProcess } from 'node:child_process';
import { statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { looksParked } from '../engine/state.ts';
import { readText } from '../proc/read.ts';
import { readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { type Assignment, STANDBY_COMMAND } from './messages.ts';
import { findProgram } from './program.ts';
import { channelOf, keepAliveFor, startProcess } from './start-process.ts';

/** The wait before a standby that has ended by itself is replaced. It doubles for as long as that goes on. */
const RETRY_MS = { first: 1000, last: 300_000 } as const;

/** A standby that has been given its command. */
export interface Assigned {
  readonly process: ChildProcess;
  /** How long it took to start. The next child may have to start from nothing, so a forecast needs this. */
  readonly startMs: number;
}

interface Waiting {
  readonly process: ChildProcess;
  readonly origin: string;
  readonly startedAt: number;
  startMs?: number;
}

/**
 * What a child that started now would run and inherit. A package's files keep their times, but not their inodes.
 * Node's inode is neither written to nor used again while the standby runs it, and its ctime moves with every new link.
 */
function describeOrigin(): string {
  const [program, node] = [statSync(findProgram()), statSync(process.execPath)];
  const files = [program.ino, program.ctimeMs, node.dev, node.ino];
  return JSON.stringify([files, process.env, readText('/proc/self/cgroup'), readText('/proc/self/limits')]);
}

/** With the program missing, as in the middle of an upgrade, the standby is the only child that can be had. */
function isOutdated({ origin }: Waiting): boolean {
  try {
    return describeOrigin() !== origin;
  } catch {
    return false;
  }
}

/** Somebody may have stopped it, or dumped it as idle. */
function canRun({ process }: Waiting): boolean {
  const { pid = 0, stderr } = process;
  if (channelOf(process).destroyed || stderr?.destroyed) return false;
  return /[RSD]/.test(readStat(pid)?.state ?? '') && !looksParked(readStatus(pid));
}

export class Standby implements Disposable {
  private waiting?: Waiting;
  private retryAt = 0;
  private losses = 0;

  /** Starts a child, unless one waits. It ends with this process, however that ends. */
  prepare(now: number): void {
    if (this.waiting || now < this.retryAt) return;
    try {
      this.start();
    } catch {
      this.noteLoss();
    }
  }

  /** Undefined if no child waits that is as good as a new one. It may still end before it has begun the command. */
  assign(args: readonly string[]): Assigned | undefined {
    const { waiting } = this;
    if (!waiting || !canRun(waiting) || isOutdated(waiting)) return void this[Symbol.dispose]();
    this.waiting = undefined;
    this.losses = 0;
    const { process, startedAt, startMs = performance.now() - startedAt } = waiting;
    channelOf(process).write(`${JSON.stringify({ args } satisfies Assignment)}\n`);
    keepAliveFor(process, true);
    return { process, startMs };
  }

  /** A child that has had no command holds nothing. */
  [Symbol.dispose](): void {
    this.waiting?.process.kill('SIGKILL');
    this.waiting = undefined;
  }

  private start(): void {
    const origin = describeOrigin();
    const process = startProcess({ args: [STANDBY_COMMAND] }).on('error', () => {});
    if (process.pid === undefined) throw new Error('cannot start a standby');
    const waiting: Waiting = { process, origin, startedAt: performance.now() };
    this.waiting = waiting;
    keepAliveFor(process, false);
    process.once('exit', () => this.waiting === waiting && this.noteLoss());
    (process.stderr as Socket).on('error', () => {});
    channelOf(process)
      .on('error', () => {})
      .once('data', () => {
        waiting.startMs = performance.now() - waiting.startedAt;
      });
  }

  /** The OOM killer may have taken it, and would take the next one too. */
  private noteLoss(): void {
    this.waiting = undefined;
    this.retryAt = performance.now() + Math.min(RETRY_MS.first * 2 ** this.losses++, RETRY_MS.last);
  }
}
