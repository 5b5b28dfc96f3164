// Finding the chosen processes, and keeping their samples fresh, at a cost that hardly grows with the rest.
import { uptime } from 'node:os';
import { listPids, readText } from '../proc/read.ts';
import { readStat, type Stat } from '../proc/stat.ts';
import { Job } from './policy/job.ts';
import { Sampler, TICK_MS } from './sampler.ts';
import { choose } from './selection.ts';
import type { Settings } from './settings.ts';

/** A process that is of no interest yet is looked at again after a quarter of its age, and at least this often. */
const MAX_NEGLECT_MS = 20_000;
const RELIST_MS = 5000;

interface Entry {
  lookAt: number;
  /** When to ask again whether it is chosen: exec and setuid change the answer. */
  chooseAt: number;
  chosen?: { readonly job: Job; readonly sampler: Sampler };
}

export class Census {
  private readonly entries = new Map<number, Entry>();
  private newestPid?: string;
  private listedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: Settings,
    private readonly onGone: (job: Job) => void,
  ) {}

  get jobs(): Job[] {
    return [...this.entries.values()].flatMap(({ chosen }) => chosen?.job ?? []);
  }

  find(pid: number): Job | undefined {
    return this.entries.get(pid)?.chosen?.job;
  }

  /** For when memory has gone somewhere unseen: the next update looks at every chosen process. */
  hurry(): void {
    for (const entry of this.entries.values()) if (entry.chosen) entry.lookAt = 0;
  }

  update(now: number): void {
    for (const pid of this.listNew(now)) if (!this.entries.has(pid)) this.entries.set(pid, { lookAt: 0, chooseAt: 0 });
    const bootedAt = now - 1000 * uptime();
    for (const [pid, entry] of this.entries) {
      if (entry.lookAt > now) continue;
      const stat = readStat(pid);
      if (stat) this.look(entry, stat, now, now - bootedAt - stat.startTicks * TICK_MS);
      else {
        this.drop(entry);
        this.entries.delete(pid);
      }
    }
  }

  /** The last field of loadavg is the PID given out last. While that stays the same, there is nothing new. */
  private listNew(now: number): number[] {
    const { processes } = this.settings.selection;
    if (processes) return processes.map(({ pid }) => pid);
    const newestPid = readText('/proc/loadavg')?.split(' ').at(-1);
    if (newestPid === this.newestPid && now - this.listedAt < RELIST_MS) return [];
    [this.newestPid, this.listedAt] = [newestPid, now];
    return listPids();
  }

  private look(entry: Entry, stat: Stat, now: number, ageMs: number): void {
    const { isNarrowed, minSizeBytes } = this.settings.rules;
    if (entry.chosen && entry.chosen.job.target.startTicks !== stat.startTicks) this.drop(entry);
    if (!entry.chosen || (entry.chooseAt <= now && entry.chosen.job.phase === 'running')) {
      this.reconsider(entry, stat, now);
      entry.chooseAt = now + Math.min(ageMs / 4, MAX_NEGLECT_MS);
    }
    const sample = entry.chosen?.sampler.take(stat);
    const job = entry.chosen?.job;
    if (sample) job?.see(sample, now);
    else this.drop(entry);
    const matters = job && (isNarrowed || job.phase !== 'running' || job.rssBytes >= minSizeBytes);
    entry.lookAt = matters ? now : entry.chooseAt;
  }

  private reconsider(entry: Entry, stat: Stat, now: number): void {
    const choice = choose(stat, this.settings.selection);
    const job = entry.chosen?.job;
    if (job && choice?.target.name === job.target.name && choice.isPreferred === job.isPreferred) return;
    this.drop(entry);
    if (!choice) return;
    const fresh = new Job(choice.target, choice.isPreferred, now);
    entry.chosen = { job: fresh, sampler: new Sampler(fresh, this.settings.rules.idleForMs !== undefined) };
  }

  private drop(entry: Entry): void {
    if (entry.chosen) this.onGone(entry.chosen.job);
    entry.chosen = undefined;
  }
}
