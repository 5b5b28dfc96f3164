// The chosen processes of one application, as one job. Each keeps a job of its own, which takes its samples.

import { sum } from '../../text/figures.ts';
import { Job, type SharedCount } from './job.ts';

/** Shared memory is counted for the whole. */
const NONE: SharedCount = { gainBytes: 0, mappedBytes: 0, onceBytes: 0 };

export class ApplicationJob extends Job {
  private parts: readonly Job[];

  constructor(members: readonly [Job, ...Job[]], now: number) {
    super(members[0].target, false, now);
    this.parts = members;
    this.setMembers(members);
  }

  override get members(): readonly Job[] {
    return this.parts;
  }

  /** It goes by the name of the first. */
  setMembers(members: readonly Job[]): void {
    this.parts = members;
    this.target = members[0]?.target ?? this.target;
    this.takeChoice();
  }

  override idleMs(now: number): number {
    return Math.min(...this.parts.map((member) => member.idleMs(now)));
  }

  override isBusy(now: number): boolean {
    return this.parts.some((member) => member.isBusy(now));
  }

  /** Before its members take their samples. */
  lead(now: number): void {
    for (const member of this.parts) member.follow(this, now);
  }

  /** After they have. One that is continued is reason to bring all back. */
  addUp(now: number): void {
    const { parts } = this;
    for (const member of parts) member.seeShared(NONE);
    this.see(
      {
        rssBytes: sum(parts, (member) => member.rssBytes),
        ownBytes: sum(parts, (member) => member.ownBytes),
        lazyFreeBytes: sum(parts, (member) => member.lazyFreeBytes),
        cpuMs: 0,
        isStopped: parts.every((member) => member.isStopped),
        isFrozen: parts.every((member) => member.isFrozen),
        hasWorked: false,
      },
      now,
    );
    // A process that joins it is no growth.
    this.growth = sum(parts, (member) => member.growth);
    this.isHeld = parts.some((member) => member.isHeld);
    this.takeChoice();
  }

  /** Its members are under one rule, unless the rules have changed while it was away. */
  private takeChoice(): void {
    this.gpu = this.parts.find((member) => member.gpu)?.gpu;
    this.isPreferred = this.parts.some((member) => member.isPreferred);
    this.rule = this.parts.every((member) => member.rule) ? this.parts[0]?.rule : undefined;
  }
}
