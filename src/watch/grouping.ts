// Which of the chosen processes make one job. No process that is not chosen has any part in it.
import { isDumped, looksParked } from '../engine/state.ts';
import { readCgroupMemory } from '../proc/cgroup.ts';
import { readText } from '../proc/read.ts';
import { groupApplications } from '../processes/grouping.ts';
import type { Process } from '../processes/process.ts';
import { sum } from '../text/figures.ts';
import { budgetsOf } from './budgets.ts';
import type { Job } from './policy/job.ts';
import type { Settings } from './settings.ts';

export interface Chosen {
  readonly job: Job;
  readonly process: Process;
}

/** Following more at every look would cost too much. They are jobs of their own, unless they share memory. */
const MAX_MEMBERS = 256;
const REMAP_MS = 15_000;

/** Those of several processes that hold enough to be worth following, each with its parents first. */
export function findLargeApplications(all: readonly Chosen[], minSizeBytes: number): Chosen[][] {
  const byProcess = new Map(all.map((chosen) => [chosen.process, chosen]));
  const isLarge = (members: readonly Process[]): boolean =>
    members.some(({ rssBytes }) => rssBytes >= minSizeBytes) ||
    sum(members, ({ anonBytes }) => anonBytes) >= minSizeBytes;
  return groupApplications([...byProcess.keys()])
    .filter(({ members }) => members.length > 1 && members.length <= MAX_MEMBERS && isLarge(members))
    .map(({ members }) => members.flatMap((process) => byProcess.get(process) ?? []));
}

/** Joins the sets that have a member in common. Members keep the order in which they were first met. */
export function joinOverlapping<T>(sets: ReadonlyArray<readonly T[]>): T[][] {
  const joined = new Map<T, T[]>();
  for (const set of sets) {
    const parts = new Set(set.map((member) => joined.get(member) ?? [member]));
    const members = [...parts].flat();
    for (const member of members) joined.set(member, members);
  }
  return [...new Set(joined.values())];
}

/** Parts a set of processes into those that can be dumped and restored for the same reasons. */
export class Partition {
  private limits = new WeakMap<Process, string>();
  private readonly limitsByCgroup = new Map<string | undefined, string>();
  private mappedAt = 0;

  constructor(private readonly settings: Settings) {}

  /** It leaves out those that must be on their own, such as one that the user has dumped. */
  of(members: readonly Chosen[], now: number): Job[][] {
    if (now - this.mappedAt > REMAP_MS) {
      this.limits = new WeakMap();
      this.limitsByCgroup.clear();
      this.mappedAt = now;
    }
    const parts = new Map<string, Job[]>();
    for (const { job, process } of members) {
      if (job.phase !== 'running' || job.aloneUntil > now || (looksParked(process) && isDumped(process))) continue;
      const budgets = budgetsOf(job, this.settings.limits).map(({ name }) => name);
      const key = `${job.isStopped} ${job.rule?.number} ${budgets} ${this.limitOf(process)}`;
      if (!parts.get(key)?.push(job)) parts.set(key, [job]);
    }
    return [...parts.values()];
  }

  /** The innermost cgroup that limits its memory. A job must fit in each of its pools. */
  private limitOf(process: Process): string {
    let limit = this.limits.get(process);
    if (limit !== undefined) return limit;
    const cgroup = readText(`/proc/${process.tid}/cgroup`);
    limit = this.limitsByCgroup.get(cgroup) ?? readCgroupMemory(process.tid)[0]?.folder ?? '';
    this.limitsByCgroup.set(cgroup, limit);
    this.limits.set(process, limit);
    return limit;
  }
}
