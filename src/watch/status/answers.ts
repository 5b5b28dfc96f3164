// What a watcher answers, and to whom: root and its own user learn all, and any other user only of their own jobs.
import { Failure } from '../../errors.ts';
import { findTarget } from '../../proc/target.ts';
import { isTrustedOwner } from '../../store/folder.ts';
import { spellDuration } from '../../text/durations.ts';
import { sum } from '../../text/figures.ts';
import { type Log, subjectOf } from '../executor.ts';
import type { WatcherView } from '../observer.ts';
import type { Job } from '../policy/job.ts';
import { summarise } from '../summary.ts';
import { explain, outlineRule, stateOfJob } from './explain.ts';
import { KeptAwake } from './kept-awake.ts';
import { RateLimit } from './rate-limit.ts';
import type { JobStatus, Question, Totals, WatcherReport } from './report.ts';

/** Each request is an event, which takes room in the log and runs the `--on-event` commands. */
const AWAKE_RATE = { burst: 60, gapMs: 30_000 } as const;
/** Someone who means no limit may give a `max-awake` that ends after any date. */
const LAST_DATE_MS = Date.UTC(10_000, 0) - 1;

const dateIn = (ms: number): string => new Date(Math.min(Date.now() + ms, LAST_DATE_MS)).toISOString();
const maySee = (uid: number, owner: number): boolean => isTrustedOwner(uid) || owner === uid;
const ownedBy = (uid: number, job: Job): Job[] => job.members.filter(({ target }) => maySee(uid, target.uid));

export class Answers {
  private readonly keptAwake = new KeptAwake();
  private readonly awakeRate = new RateLimit(AWAKE_RATE.burst, AWAKE_RATE.gapMs);

  constructor(
    private readonly view: WatcherView,
    private readonly log: Log,
  ) {}

  /** At every look, before the policy decides. */
  see(jobs: readonly Job[], now: number): void {
    this.keptAwake.mark(jobs, this.view.settings.maxAwakeMs, now);
  }

  totals(): Totals {
    const jobs = { running: 0, stopped: 0, dumping: 0, dumped: 0, restoring: 0 };
    for (const job of this.notableJobs) jobs[stateOfJob(job)]++;
    return { jobs, ...this.view.sizes() };
  }

  answer(question: Question, uid: number): WatcherReport {
    const { settings } = this.view;
    const { pid } = question;
    if (question.ask === 'keep-awake') this.keepAwake(question.pid, question.forMs, uid);
    return {
      pid: process.pid,
      uid: process.geteuid?.() ?? 0,
      summary: isTrustedOwner(uid) ? summarise(settings) : null,
      maxAwakeMs: settings.maxAwakeMs,
      totals: this.totals(),
      jobs: pid === undefined ? this.describeAll(uid) : this.describeOne(pid, uid),
    };
  }

  private get notableJobs(): Job[] {
    const { minSizeBytes } = this.view.settings.policy;
    return this.view.tracker.jobs.filter(({ phase, ownBytes }) => phase !== 'running' || ownBytes >= minSizeBytes);
  }

  /** Another user's process gets the same answer as one that is no job. */
  private findOwn(pid: number, uid: number): Job | undefined {
    const job = this.view.tracker.find(pid);
    return job && ownedBy(uid, job).some(({ target }) => target.pid === pid) ? job : undefined;
  }

  private keepAwake(pid: number, forMs: number, uid: number): void {
    const job = this.findOwn(pid, uid);
    if (!job) return;
    if (!isTrustedOwner(uid) && !this.awakeRate.take(uid))
      throw new Failure('refused', 'you have asked too often', `Ask again in ${spellDuration(AWAKE_RATE.gapMs)}.`);
    const owned = ownedBy(uid, job);
    this.keptAwake.set(job, owned, forMs, this.view.settings.maxAwakeMs, performance.now());
    const what =
      forMs > 0 ? `Keeping ${job.title} awake for ${spellDuration(forMs)}` : `No longer keeping ${job.title} awake`;
    const reason = `user ${uid} asked`;
    this.log({ event: 'keep-awake', ...subjectOf(job), reason, message: `${what}: ${reason}` });
    this.view.lookNow();
  }

  private describeAll(uid: number): JobStatus[] {
    return this.notableJobs.flatMap((job) => this.describe(job, uid)).sort((a, b) => b.bytes - a.bytes);
  }

  private describeOne(pid: number, uid: number): JobStatus[] {
    const job = this.findOwn(pid, uid);
    if (job) return this.describe(job, uid);
    const rule = this.view.tracker.ruleOf(pid);
    if (!rule?.isNever) return [];
    try {
      const { name, uid: owner } = findTarget(pid);
      const left = {
        state: 'running',
        bytes: 0,
        why: 'left alone by its rule',
        cause: null,
        awakeUntil: null,
      } as const;
      return maySee(uid, owner) ? [{ pid, pids: [pid], name, uid: owner, rule: outlineRule(rule), ...left }] : [];
    } catch {
      return [];
    }
  }

  private describe(job: Job, uid: number): JobStatus[] {
    const owned = ownedBy(uid, job);
    if (!owned[0]) return [];
    const { pid, name, uid: owner } = owned[0].target;
    const now = performance.now();
    const isWhole = owned.length === job.members.length;
    // An obstacle may be that of another user's process, and name its files.
    const obstacle = this.view.obstacleOf(job);
    const shown = obstacle && !isWhole ? 'one of its processes cannot be dumped as idle' : obstacle;
    return [
      {
        pid,
        pids: owned.map(({ target }) => target.pid),
        name,
        uid: owner,
        state: stateOfJob(job),
        bytes: isWhole ? job.ownBytes : sum(owned, ({ ownBytes }) => ownBytes),
        rule: outlineRule(job.rule),
        why: explain(job, shown, this.view.settings.policy, now),
        cause: job.phase === 'running' ? null : (job.cause ?? null),
        awakeUntil: job.awakeUntil > now ? dateIn(job.awakeUntil - now) : null,
      },
    ];
  }
}
