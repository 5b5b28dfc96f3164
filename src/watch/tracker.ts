// Finding the chosen processes, and keeping their samples fresh, at a cost that hardly grows with the rest.
import { uptime } from 'node:os';
import { PAGE_BYTES } from '../proc/page.ts';
import { listPids, readText } from '../proc/read.ts';
import { readStat, type Stat, TICK_MS } from '../proc/stat.ts';
import { ExecCheck } from '../processes/exec-check.ts';
import type { Process } from '../processes/process.ts';
import { Sampler } from '../processes/sampler.ts';
import { descriptorBudget } from '../processes/stat-files.ts';
import { Rest } from '../sys/rest.ts';
import { sum } from '../text/figures.ts';
import { Applications } from './applications.ts';
import { Freezes } from './freezes.ts';
import { type Chosen, findLargeApplications, joinOverlapping, Partition } from './grouping.ts';
import type { PatternJudge } from './pattern-judge.ts';
import { Job } from './policy/job.ts';
import type { Rule } from './policy/rule.ts';
import { toSample } from './sample.ts';
import { type Choice, choose } from './selection.ts';
import type { Settings } from './settings.ts';
import { SharedMemory } from './shared-memory.ts';
import { Stillness } from './stillness.ts';

/** A process that is of no interest yet is looked at again after half its age, and at least this often. */
const MAX_NEGLECT_MS = 60_000;
/** One that is also this small, or too small to dump, and has not run since, is left for so many times as long. */
const SLEEPER = { bytes: 4 * 2 ** 20, factor: 10 } as const;
const PATIENCE_MS = 100;
/** For a process that is stuck, or whose match had to wait. */
const RETRY_MS = 500;
const RELIST_MS = 30_000;
/** Trying this many PIDs costs about as much as listing them all. */
const MAX_TRIES = 50;
/** How often to look for applications when no process is new, and at most how often before a dump. */
const REGROUP_MS = { calm: 30_000, urgent: 500 } as const;

interface Entry {
  lookAt: number;
  /** When to ask again whether it is chosen: exec and setuid change the answer. */
  chooseAt: number;
  /** What it was running when that was last asked. */
  program?: string;
  /** The last answer. A process that no rule may dump has one too, but no job. */
  choice?: Choice;
  /** The rules have changed since then. */
  isStale?: boolean;
  /** The last answer was to ask later. */
  isInDoubt?: boolean;
  chosen?: Chosen;
  /** For a small one that is not followed: its CPU clock from before the last look, and what was found then. */
  sleeper?: { readonly clock: number; readonly startTicks: number; readonly until: number };
}

/** The rule that may dump it. */
const ruleFor = (choice: Choice | undefined): Rule | undefined => (choice?.rule?.isNever ? undefined : choice?.rule);

const neglectMs = (ageMs: number): number => Math.min(ageMs / 2, MAX_NEGLECT_MS);

export class Tracker {
  private readonly entries = new Map<number, Entry>();
  /** The rest of the descriptors are for listening to idle jobs. */
  private readonly sampler = new Sampler(descriptorBudget() >> 2);
  private readonly execCheck = new ExecCheck();
  private readonly freezes = new Freezes();
  private readonly stillness = new Stillness();
  private readonly followed = new Map<Job, Process>();
  private readonly applications = new Applications();
  private readonly partition: Partition;
  private readonly shared: SharedMemory;
  private readonly grouping = new Rest({ leastMs: 0, mostMs: 15_000, factor: 1000 });
  private large: Chosen[][] = [];
  /** Their members, which are followed however small they are. */
  private inLarge = new Set<Job>();
  private groupedAt = Number.NEGATIVE_INFINITY;
  private hasChanged = false;
  private mustGroup = false;
  /** What choosing has taken of this update. */
  private choosingMs = 0;
  private newestPid = 0;
  private tried: number[] = [];
  private listedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: Settings,
    private readonly onGone: (job: Job) => void,
    private readonly judge: PatternJudge,
  ) {
    this.partition = new Partition(settings);
    this.shared = new SharedMemory(settings);
  }

  /** Those that may have a part in a decision. */
  get jobs(): Job[] {
    return [...new Set(Array.from(this.followed.keys(), (member) => this.applications.jobOf(member)))];
  }

  /** The parts of the RSS of all the chosen processes, the small ones too, with each job's shared memory counted once. */
  forEachShare(count: (job: Job, bytes: number) => void): void {
    for (const { chosen } of this.entries.values()) if (chosen) count(chosen.job, chosen.job.rssBytes);
    for (const job of this.applications.all) count(job, job.rssBytes - sum(job.members, ({ rssBytes }) => rssBytes));
  }

  /** The first rule that matches a process, also one that says never. */
  ruleOf(pid: number): Rule | undefined {
    return this.entries.get(pid)?.choice?.rule;
  }

  /** The job that a process is part of. */
  find(pid: number): Job | undefined {
    const member = this.entries.get(pid)?.chosen?.job;
    return member && this.applications.jobOf(member);
  }

  /** Makes one job of those of these dumped processes that the flags choose, whether or not a rule does. */
  gather(pids: readonly number[]): Job | undefined {
    const [first, ...others] = pids.flatMap((pid) => {
      const entry = this.entries.get(pid);
      if (entry?.choice && !entry.chosen) this.enrol(entry, entry.choice, performance.now());
      return entry?.chosen?.job ?? [];
    });
    return first && this.applications.gather([first, ...others], performance.now());
  }

  /** Those of one of `jobs`. */
  processesOf(job: Job): Process[] {
    return job.members.flatMap((member) => this.followed.get(member) ?? []);
  }

  /** Before these jobs are dumped. Returns whether what is known of them may be out of date, until the next update. */
  correct(victims: readonly Job[], now: number): boolean {
    this.mustGroup = victims.length > 0 && this.hasChanged && now - this.groupedAt > REGROUP_MS.urgent;
    return this.mustGroup || victims.filter((job) => this.shared.correct(this.processesOf(job), now)).length > 0;
  }

  /** For when the rules have changed. No running process stays a job under the old ones. */
  chooseAgain(): void {
    for (const entry of this.entries.values()) entry.isStale = true;
    this.mustGroup = true;
    this.hurry();
  }

  /** Before these jobs are dumped: a process may have changed its user, group, cgroup or title, and so its rule. */
  doubtsChoice(victims: readonly Job[]): boolean {
    const { selection } = this.settings;
    const doubted = victims
      .flatMap((job) => this.processesOf(job))
      .flatMap(({ stat }) => {
        const entry = this.entries.get(stat.pid);
        const choice = choose(stat, selection, this.judge);
        return entry && (choice === 'later' || choice?.rule !== entry.choice?.rule) ? entry : [];
      });
    for (const entry of doubted) entry.isStale = true;
    return doubted.length > 0;
  }

  /** For when memory has gone somewhere unseen: the next update looks at every process. */
  hurry(): void {
    for (const entry of this.entries.values()) entry.lookAt = 0;
    this.listedAt = Number.NEGATIVE_INFINITY;
  }

  /** Past `patienceMs`, the processes that aren't being followed wait for the next update. The newest go first. */
  update(now: number, patienceMs = PATIENCE_MS): void {
    for (const pid of this.listNew(now)) if (!this.entries.has(pid)) this.entries.set(pid, { lookAt: 0, chooseAt: 0 });
    for (const job of this.applications.all) job.lead(now);
    this.choosingMs = 0;
    this.lookAtDue(now, patienceMs);
    this.findApplications(now);
    this.formJobs(now);
  }

  /** Between two updates: whether anything has happened to a dumped process that may call for its job. */
  hasAnyStirred(now: number): boolean {
    for (const [member, process] of this.followed) {
      if (member.phase !== 'dumped') continue;
      const job = this.applications.jobOf(member);
      // To run calls for a job only if that was stopped, or has other processes to bring back.
      const ask = job.isStopped || job !== member ? 'isStill' : 'hasNoNewSignal';
      if (!this.stillness[ask](process, job.isStopped, now)) return true;
    }
    return false;
  }

  /** Returns whether it is dumped, and its last sample still holds. */
  private isLeftAsItWas({ job, process }: Chosen, now: number): boolean {
    const { isStopped } = this.applications.jobOf(job);
    if (job.phase === 'dumped' && this.stillness.isStill(process, isStopped, now)) return true;
    job.hasStirred = true;
    if (job.phase === 'dumped') this.stillness.mark(process, now);
    else this.stillness.forget(process.pid);
    return false;
  }

  private lookAtDue(now: number, patienceMs: number): void {
    const startedAt = performance.now();
    const bootedAt = now - 1000 * uptime();
    const due: Array<[number, Entry]> = [];
    this.entries.forEach((entry, pid) => {
      if (entry.lookAt <= now) due.push([pid, entry]);
    });
    for (const [pid, entry] of due.reverse()) {
      const isFollowed = entry.chosen !== undefined && this.followed.has(entry.chosen.job);
      if (isFollowed) this.sample(pid, entry, now, bootedAt);
      else if (performance.now() - startedAt <= patienceMs) this.glance(pid, entry, now, bootedAt);
    }
  }

  /** At one that is not followed. It can't grow, call exec or change its user without running. */
  private glance(pid: number, entry: Entry, now: number, bootedAt: number): void {
    const { sleeper, chosen, isStale } = entry;
    const clock = this.execCheck.readClock(pid);
    const isAway = chosen !== undefined && chosen.job.phase !== 'running';
    if (sleeper && sleeper.clock === clock && !isStale && !isAway && now < sleeper.until) {
      entry.lookAt = now + neglectMs(now - bootedAt - sleeper.startTicks * TICK_MS);
      return;
    }
    const stat = this.sample(pid, entry, now, bootedAt);
    const isChoiceSettled = !entry.isInDoubt && (entry.chosen !== undefined || entry.chooseAt === entry.lookAt);
    if (!stat || clock === undefined || !'SI'.includes(stat.state) || !isChoiceSettled) return;
    if (stat.rssPages * PAGE_BYTES < Math.max(SLEEPER.bytes, this.settings.policy.minSizeBytes))
      entry.sleeper = { clock, startTicks: stat.startTicks, until: now + SLEEPER.factor * (entry.lookAt - now) };
  }

  private sample(pid: number, entry: Entry, now: number, bootedAt: number): Stat | undefined {
    entry.sleeper = undefined;
    const isAway = entry.chosen !== undefined && entry.chosen.job.phase !== 'running';
    if (!isAway && this.execCheck.isStuck(pid, entry.chosen?.process)) {
      this.drop(entry);
      entry.lookAt = now + RETRY_MS;
      entry.program = undefined;
      return undefined;
    }
    const still = entry.chosen && this.isLeftAsItWas(entry.chosen, now) ? entry.chosen.process : undefined;
    const stat = entry.chosen ? (still ?? this.sampler.sample(pid, now))?.stat : readStat(pid);
    if (stat) this.look(entry, stat, now, now - bootedAt - stat.startTicks * TICK_MS, still !== undefined);
    else {
      this.drop(entry);
      this.entries.delete(pid);
    }
    return stat;
  }

  private findApplications(now: number): void {
    const isDue = this.hasChanged ? this.grouping.isOver(now) : now - this.groupedAt > REGROUP_MS.calm;
    if (!isDue && !this.mustGroup) return;
    this.groupedAt = now;
    this.hasChanged = false;
    this.mustGroup = false;
    const all = [...this.entries.values()].flatMap(({ chosen }) => chosen ?? []);
    this.large = this.grouping.after(now, () => findLargeApplications(all, this.settings.policy.minSizeBytes));
    this.inLarge = new Set(this.large.flat().map(({ job }) => job));
    const bootedAt = now - 1000 * uptime();
    // One that was not followed may have called exec since it was chosen, and no longer be.
    for (const { job, process } of this.large.flat()) {
      const entry = this.followed.has(job) ? undefined : this.entries.get(process.pid);
      if (entry) this.sample(process.pid, entry, now, bootedAt);
    }
  }

  /** A job is the followed processes of one application, and those that share much memory with them. */
  private formJobs(now: number): void {
    const isFollowed = ({ job }: Chosen): boolean => this.followed.has(job);
    const large = this.large.map((members) => members.filter(isFollowed));
    const others = [...this.followed].filter(([job]) => !this.inLarge.has(job)).map(([, process]) => [process]);
    this.shared.update([...large.map((members) => members.map(({ process }) => process)), ...others], now);
    const sharing = this.shared.sharers.map((pids) =>
      pids.flatMap((pid) => this.entries.get(pid)?.chosen ?? []).filter(isFollowed),
    );
    const groups = joinOverlapping([...large, ...sharing]).flatMap((members) => this.partition.of(members, now));
    this.applications.regroup(groups, now);
    for (const job of this.applications.all) job.addUp(now);
    for (const job of this.jobs) {
      job.seeShared(this.shared.count(this.processesOf(job), job.phase === 'dumped' || job.phase === 'restoring'));
    }
  }

  /** The last field of loadavg is the PID given out last, so those that are new lie between two readings. */
  private listNew(now: number): number[] {
    const { processes } = this.settings.selection;
    if (processes) return processes.map(({ pid }) => pid);
    const before = this.newestPid;
    this.newestPid = Number(readText('/proc/loadavg')?.split(' ').at(-1));
    const count = this.newestPid - before;
    if (count >= 0 && count <= MAX_TRIES && now - this.listedAt < RELIST_MS) {
      // A PID is given out before /proc shows its process, so each is tried twice.
      const last = this.tried;
      this.tried = Array.from({ length: count }, (_, index) => before + 1 + index);
      for (const pid of this.tried) {
        // Its last owner has ended, though maybe unnoticed.
        const entry = this.entries.get(pid);
        if (entry) entry.lookAt = 0;
      }
      return [...last, ...this.tried];
    }
    [this.listedAt, this.tried] = [now, [this.newestPid]];
    return listPids();
  }

  private look(entry: Entry, stat: Stat, now: number, ageMs: number, isStill: boolean): void {
    const { isNarrowed, minSizeBytes } = this.settings.policy;
    let laterAt = now + neglectMs(ageMs);
    if (entry.chosen && entry.chosen.process.startTicks !== stat.startTicks) this.drop(entry);
    const isMember = entry.chosen !== undefined && this.inLarge.has(entry.chosen.job);
    const isLarge = stat.rssPages * PAGE_BYTES >= minSizeBytes;
    const matters = (): boolean =>
      isNarrowed || stat.state === 'Z' || isLarge || isMember || (entry.chosen?.job.rule?.isNarrowed ?? false);
    // Reading a command line waits for its process's memory lock, so it is not done at every look.
    const program = `${stat.startTicks} ${stat.argStart} ${stat.name}`;
    const phase = entry.chosen?.job.phase ?? 'running';
    const isOpen = !entry.chosen || (matters() && phase === 'running');
    // A chosen process is looked at in every update, however long that takes, so it waits its turn here.
    const isDue = entry.chooseAt <= now && !(entry.chosen && this.choosingMs > PATIENCE_MS);
    const isStale = entry.isStale && (phase === 'running' || phase === 'dumped');
    if (isStale || (isOpen && (isDue || entry.program !== program))) {
      const startedAt = performance.now();
      const choice = choose(stat, this.settings.selection, this.judge);
      this.choosingMs += performance.now() - startedAt;
      entry.isInDoubt = choice === 'later';
      if (choice === 'later') laterAt = Math.min(laterAt, now + RETRY_MS);
      // Until then an earlier choice stands, if it is still the same program under the same rules.
      if (choice !== 'later') this.reconsider(entry, choice, now);
      else if (phase === 'running' && (isStale || entry.program !== program)) {
        this.drop(entry);
        entry.choice = undefined;
      }
      entry.program = program;
      entry.chooseAt = laterAt;
    }
    if (entry.chosen?.job.phase === 'running' && !entry.chosen.job.rule) this.drop(entry);
    entry.lookAt = laterAt;
    if (!entry.chosen || entry.chosen.process.hasEnded) {
      this.drop(entry);
      return;
    }
    const { job, process } = entry.chosen;
    const isFollowed = matters() || job.phase !== 'running';
    // Freezing makes a process run too, unless it is stopped or the module holds it. A thaw need not.
    const isStillThawed = isStill && process.state === 'S' && !job.isFrozen;
    const isFrozen = !isStillThawed && isFollowed && this.freezes.isFrozen(process, now);
    job.see(toSample(process, job, isFrozen, this.settings.storage.includeShared ?? false), now);
    if (isFollowed) {
      entry.lookAt = now;
      // Its application may have become large with it.
      this.hasChanged ||= !isMember && !this.followed.has(job);
      this.followed.set(job, process);
    } else {
      this.followed.delete(job);
      this.sampler.closeFile(stat.pid);
    }
  }

  private reconsider(entry: Entry, choice: Choice | undefined, now: number): void {
    const job = entry.chosen?.job;
    const rule = ruleFor(choice);
    entry.choice = choice;
    entry.isStale = false;
    const isSame = choice?.target.name === job?.target.name && choice?.target.uid === job?.target.uid;
    // One that is away stays a job whatever the answer, for nothing else would bring it back.
    if (job && (isSame || job.phase !== 'running')) {
      // Only a rule with an idle time has its jobs' I/O watched, and that time decides what a tick is.
      if (rule?.idleForMs !== job.rule?.idleForMs && rule?.idleForMs !== undefined) job.noteWork(now);
      job.rule = rule;
      job.isPreferred = choice?.isPreferred ?? false;
      return;
    }
    this.drop(entry);
    if (choice && rule) this.enrol(entry, choice, now);
  }

  private enrol(entry: Entry, choice: Choice, now: number): void {
    const { pid, startTicks } = choice.target;
    const process = this.sampler.sample(pid, now);
    if (process?.startTicks !== startTicks) {
      this.sampler.forget(pid);
      return;
    }
    entry.chosen = { job: new Job(choice.target, choice.isPreferred, now), process };
    entry.chosen.job.rule = ruleFor(choice);
    this.hasChanged = true;
  }

  private drop(entry: Entry): void {
    if (!entry.chosen) return;
    this.followed.delete(entry.chosen.job);
    this.sampler.forget(entry.chosen.process.pid);
    this.stillness.forget(entry.chosen.process.pid);
    // The rest of its job may have no dumped process left.
    for (const member of this.applications.jobOf(entry.chosen.job).members) member.hasStirred = true;
    const ended = this.applications.remove(entry.chosen.job);
    if (ended) this.onGone(ended);
    entry.chosen = undefined;
  }
}
