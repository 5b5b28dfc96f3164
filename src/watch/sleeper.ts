// A process under `dump --wake`.

import { Failure } from '../errors.ts';
import type { DumpReport } from '../operations/dump.ts';
import { findTarget, residentBytes, type Target } from '../proc/target.ts';
import { Alarm } from './alarm.ts';
import type { Doorbell } from './doorbell.ts';
import { DumpCheck } from './dump-check.ts';
import type { Call } from './policy/job.ts';

export class Sleeper implements Disposable {
  private readonly alarm: Alarm;
  private readonly check: DumpCheck;
  private report?: DumpReport;
  private call?: Call;

  private constructor(readonly target: Target) {
    this.alarm = new Alarm(target.pid, 'requests');
    this.check = new DumpCheck(target);
  }

  /** Undefined if there is no such process, which is for the dump to say. */
  static of(pid: number): Sleeper | undefined {
    try {
      return new Sleeper(findTarget(pid));
    } catch (error) {
      if (error instanceof Failure) return undefined;
      throw error;
    }
  }

  /** Nothing to wait on, once it has been called. */
  get bell(): Doorbell | undefined {
    return this.call ? undefined : this.alarm.bell;
  }

  /** Before the dump. Returns the descriptors whose unread input will not wake it. */
  prepare(): number[] {
    return this.alarm.ignoreUnread();
  }

  settle(report: DumpReport): this {
    this.report = report;
    this.call = this.alarm.rewire();
    return this;
  }

  listen(): Call | undefined {
    this.call ??= this.alarm.check();
    return this.call;
  }

  isDumped(): boolean {
    return this.check.holds(this.report?.id, residentBytes(this.target));
  }

  [Symbol.dispose](): void {
    this.alarm[Symbol.dispose]();
  }
}
