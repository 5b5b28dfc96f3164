// A process under `dump --wake`.

import { Failure } from '../errors.ts';
import type { DumpReport } from '../operations/dump/dump.ts';
import { withLimitedWaits } from '../proc/locked-files.ts';
import { findTarget, residentBytes, type Target } from '../proc/target.ts';
import { DumpCheck } from './dump-check.ts';
import type { InputWatch } from './input.ts';
import { type WakeRequest, WakeTriggers } from './triggers.ts';

export class WaitingProcess implements Disposable {
  private readonly triggers: WakeTriggers;
  private readonly check: DumpCheck;
  private report?: DumpReport;
  private wakeRequest?: WakeRequest;

  private constructor(readonly target: Target) {
    this.triggers = new WakeTriggers(target.pid, 'requests');
    this.check = new DumpCheck(target);
  }

  /** Undefined if there is no such process, which is for the dump to say. */
  static of(pid: number): WaitingProcess | undefined {
    try {
      return new WaitingProcess(findTarget(pid));
    } catch (error) {
      if (error instanceof Failure) return undefined;
      throw error;
    }
  }

  /** Nothing to wait on, once it has been called. */
  get input(): InputWatch | undefined {
    return this.wakeRequest ? undefined : this.triggers.input;
  }

  /** Before the dump. Returns the descriptors whose unread input will not wake it. */
  prepare(): number[] {
    return this.triggers.ignoreUnread();
  }

  settle(report: DumpReport): this {
    this.report = report;
    this.wakeRequest = this.triggers.listenAgain();
    return this;
  }

  listen(): WakeRequest | undefined {
    this.wakeRequest ??= this.triggers.check();
    return this.wakeRequest;
  }

  isDumped(): boolean {
    return withLimitedWaits(() => this.check.holds(this.report?.id, residentBytes(this.target)));
  }

  [Symbol.dispose](): void {
    this.triggers[Symbol.dispose]();
  }
}
