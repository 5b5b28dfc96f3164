// The processes that their owners have asked to keep awake.
import { Failure } from '../../errors.ts';
import type { ProcessId } from '../../proc/target.ts';
import { spellDuration } from '../../text/durations.ts';
import type { Job } from '../policy/job.ts';

const NEVER = Number.NEGATIVE_INFINITY;

const keyOf = ({ pid, startTicks }: ProcessId): string => `${pid}:${startTicks}`;

/** By process, since jobs are formed anew when an application or a rule changes. */
export class KeptAwake {
  private readonly spans = new Map<string, { from: number; forMs: number }>();
  private hasMarked = false;

  /** In place of any earlier time, so that 0 ends it. */
  set(job: Job, owned: readonly Job[], forMs: number, maxMs: number, now: number): void {
    if (forMs > maxMs) {
      const limit = maxMs > 0 ? `allows at most ${spellDuration(maxMs)}` : 'lets no job be kept awake';
      throw new Failure('refused', `the watcher ${limit}`, "The limit is the watcher's max-awake.");
    }
    for (const { target } of owned) this.spans.set(keyOf(target), { from: now, forMs });
    this.mark([job], maxMs, now);
  }

  /** At every look. A limit that has been lowered holds for earlier requests too. */
  mark(jobs: readonly Job[], maxMs: number, now: number): void {
    if (this.spans.size === 0 && !this.hasMarked) return;
    this.hasMarked = this.spans.size > 0;
    const endOf = (key: string): number => {
      const span = this.spans.get(key);
      return span ? span.from + Math.min(span.forMs, maxMs) : NEVER;
    };
    for (const key of this.spans.keys()) if (endOf(key) <= now) this.spans.delete(key);
    for (const job of jobs) {
      job.awakeUntil = job.members.reduce((until, { target }) => Math.max(until, endOf(keyOf(target))), NEVER);
      const isAwayAsIdle = job.cause === 'idle' && (job.phase === 'dumping' || job.phase === 'dumped');
      if (job.awakeUntil > now && isAwayAsIdle)
        job.wakeRequest ??= { cause: 'asked', reason: 'it is to be kept awake' };
    }
  }
}
