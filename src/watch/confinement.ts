// The NUMA nodes that most of a job's memory is confined to.
import { readLockedLater } from '../proc/locked-files.ts';
import { applyPolicy, listNodes, type Nodes, parsePlacements, readAllowedNodes } from '../proc/numa.ts';
import { findLiveThread } from '../proc/stat.ts';
import { sum } from '../text/figures.ts';
import type { Job } from './policy/job.ts';

/** Reading the policies walks the job's page tables, so it is done this seldom, and whenever the job has doubled. */
const REREAD_MS = 300_000;

interface Reading {
  readonly at: number;
  readonly ownBytes: number;
  /** The one that more than half of its pages have. */
  policy: string;
  isPending: boolean;
}

const tidOf = ({ target }: Job): number => findLiveThread(target.pid) ?? target.pid;

function findMainPolicy(numaMaps: string): string {
  const pages = new Map<string, number>();
  for (const { policy, anonPages } of parsePlacements(numaMaps))
    pages.set(policy, (pages.get(policy) ?? 0) + anonPages);
  const allPages = sum(pages.values(), (count) => count);
  return [...pages].find(([, count]) => count > allPages / 2)?.[0] ?? '';
}

export class Confinements {
  private readonly all = listNodes();
  private readonly readings = new WeakMap<Job, Reading>();

  /** `onChange` hears that `nodesOf` has a new answer for a job. */
  constructor(private readonly onChange: (job: Job) => void) {}

  /** Undefined for a job that may use every node. */
  nodesOf(job: Job): Nodes | undefined {
    if (this.all.length < 2) return undefined;
    const nodes = applyPolicy(this.readings.get(job)?.policy ?? '', readAllowedNodes(tidOf(job), this.all));
    return nodes.length < this.all.length ? nodes : undefined;
  }

  /** Begins a reading, if one is due. It doesn't wait, since the job may hold its memory's lock. */
  follow(job: Job, now: number): void {
    if (this.all.length < 2 || job.phase !== 'running') return;
    const last = this.readings.get(job);
    if (last && (last.isPending || (now - last.at < REREAD_MS && job.ownBytes < 2 * last.ownBytes))) return;
    const reading = { at: now, ownBytes: job.ownBytes, policy: last?.policy ?? '', isPending: true };
    this.readings.set(job, reading);
    void readLockedLater(tidOf(job), 'numa_maps')
      .catch(() => '')
      .then((text) => {
        reading.isPending = false;
        // A dump has taken the pages that would tell.
        if (job.phase !== 'running') return;
        reading.policy = findMainPolicy(text);
        this.onChange(job);
      });
  }
}
