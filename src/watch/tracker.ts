// Finding the chosen processes, and keeping their samples fresh, at a cost that hardly grows with the rest.
import { uptime } from 'node:os';
import { PAGE_BYTES } from '../proc/page.ts';
import { listPids, readText } from '../proc/read.ts';
import { readStat, type Stat, TICK_MS } from '../proc/stat.ts';
import type { Process } from '../processes/process.ts';
import { Sampler } from '../processes/sampler.ts';
import { Job } from './policy/job.ts';
import { toSample } from './sample.ts';
import { choose } from './selection.ts';
import type { Settings } from './settings.ts';

/** A process that is of no interest yet is looked at again after half its age, and at least this often. */
const MAX_NEGLECT_MS = 60_000;
const PATIENCE_MS = 100;
const RELIST_MS = 30_000;
/** Trying this many PIDs costs about as much as listing them all. */
const MAX_TRIES = 50;

interface Entry {
  lookAt: number;
  /** When to ask again whether it is chosen: exec and setuid change the answer. */
  chooseAt: number;
  /** What it was running when that was last asked. */
  program?: string;
  chosen?: { readonly job: Job; readonly process: Process };
}

export class Tracker {
  private readonly entries = new Map<number, Entry>();
  private readonly sampler = new Sampler();
  private readonly followed = new Map<Job, Process>();
  private newestPid = 0;
  private tried: number[] = [];
  private listedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: Settings,
    private readonly onGone: (job: Job) => void,
  ) {}

  /** The chosen processes that may have a part in a decision. */
  get jobs(): Job[] {
    return [...this.followed.keys()];
  }

  /** Of all the chosen processes, the small ones too. */
  get rssBytes(): number {
    let bytes = 0;
    for (const { chosen } of this.entries.values()) bytes += chosen?.job.rssBytes ?? 0;
    return bytes;
  }

  find(pid: number): Job | undefined {
    return this.entries.get(pid)?.chosen?.job;
  }

  /** That of one of `jobs`. */
  processOf(job: Job): Process | undefined {
    return this.followed.get(job);
  }

  /** For when memory has gone somewhere unseen: the next update looks at every process. */
  hurry(): void {
    for (const entry of this.entries.values()) entry.lookAt = 0;
    this.listedAt = Number.NEGATIVE_INFINITY;
  }

  /** Past `patienceMs`, the processes that aren't being followed wait for the next update. The newest go first. */
  update(now: number, patienceMs = PATIENCE_MS): void {
    for (const pid of this.listNew(now)) if (!this.entries.has(pid)) this.entries.set(pid, { lookAt: 0, chooseAt: 0 });
    const startedAt = performance.now();
    const bootedAt = now - 1000 * uptime();
    const due: Array<[number, Entry]> = [];
    this.entries.forEach((entry, pid) => {
      if (entry.lookAt <= now) due.push([pid, entry]);
    });
    for (const [pid, entry] of due.reverse()) {
      const isFollowed = entry.chosen !== undefined && this.followed.has(entry.chosen.job);
      if (!isFollowed && performance.now() - startedAt > patienceMs) continue;
      const stat = entry.chosen ? this.sampler.sample(pid, now)?.stat : readStat(pid);
      if (stat) this.look(entry, stat, now, now - bootedAt - stat.startTicks * TICK_MS);
      else {
        this.drop(entry);
        this.entries.delete(pid);
      }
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

  private look(entry: Entry, stat: Stat, now: number, ageMs: number): void {
    const { isNarrowed, minSizeBytes } = this.settings.rules;
    const laterAt = now + Math.min(ageMs / 2, MAX_NEGLECT_MS);
    const matters = isNarrowed || stat.state === 'Z' || stat.rssPages * PAGE_BYTES >= minSizeBytes;
    if (entry.chosen && entry.chosen.process.startTicks !== stat.startTicks) this.drop(entry);
    // Reading a command line waits for its process's memory lock, so it is not done at every look.
    const program = `${stat.startTicks} ${stat.argStart} ${stat.name}`;
    const isOpen = !entry.chosen || (matters && entry.chosen.job.phase === 'running');
    if (isOpen && (entry.chooseAt <= now || entry.program !== program)) {
      entry.program = program;
      this.reconsider(entry, stat, now);
      entry.chooseAt = laterAt;
    }
    entry.lookAt = laterAt;
    if (!entry.chosen || entry.chosen.process.hasEnded) {
      this.drop(entry);
      return;
    }
    const { job, process } = entry.chosen;
    job.see(toSample(process, job), now);
    if (matters || job.phase !== 'running') {
      entry.lookAt = now;
      this.followed.set(job, process);
    } else {
      this.followed.delete(job);
      this.sampler.closeFile(stat.pid);
    }
  }

  private reconsider(entry: Entry, stat: Stat, now: number): void {
    const choice = choose(stat, this.settings.selection);
    const job = entry.chosen?.job;
    if (job && choice?.target.name === job.target.name && choice.isPreferred === job.isPreferred) return;
    this.drop(entry);
    const process = choice && this.sampler.sample(stat.pid, now);
    if (!choice || process?.startTicks !== stat.startTicks) this.sampler.forget(stat.pid);
    else entry.chosen = { job: new Job(choice.target, choice.isPreferred, now), process };
  }

  private drop(entry: Entry): void {
    if (!entry.chosen) return;
    this.followed.delete(entry.chosen.job);
    this.sampler.forget(entry.chosen.process.pid);
    this.onGone(entry.chosen.job);
    entry.chosen = undefined;
  }
}
