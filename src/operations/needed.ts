// Of several applications that are to give an amount together, only those that it takes are paused.

import { surveySharedMemory } from '../engine/shared/survey.ts';
import { readParked } from '../engine/state.ts';
import { readRollup } from '../proc/rollup.ts';
import { readStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { Families, listDescendants } from '../processes/family.ts';
import { type Groupable, groupApplications } from '../processes/grouping.ts';
import { type JobKind, propose } from '../processes/proposal.ts';
import { sum } from '../text/figures.ts';
import { parseSize } from '../text/sizes.ts';

/** A `Process` is one. */
interface Giver extends Groupable {
  readonly privateFreeableBytes: number;
  readonly isPartlyDumped: boolean;
}

/** What a process holds is an estimate, and an amount must not fall short for want of one more application. */
const SURE_SHARE = 0.98;
const POOL = '';

function kindOf(members: readonly Giver[]): JobKind {
  if (members.some(({ isPartlyDumped }) => isPartlyDumped)) return 'paused';
  return members.every(({ stat }) => stat.state === 'T') ? 'stopped' : 'working';
}

/**
 * The processes of the applications, or trees, that `propose` takes, in their own order. Shared memory goes only with all who hold
 * it, so if their private memory is not enough, all are needed.
 */
export function chooseNeeded<One extends Giver>(
  processes: readonly One[],
  bytes: number,
  isTree: boolean,
): readonly One[] {
  const families = new Families(processes);
  const groups = isTree
    ? families.roots.map((root) => [root, ...families.descendantsOf([root.pid])])
    : groupApplications(processes).map(({ members }) => members);
  const jobs = groups.map((members) => ({
    members,
    kind: kindOf(members),
    bytes: Math.floor(SURE_SHARE * sum(members, ({ privateFreeableBytes }) => privateFreeableBytes)),
    pools: [POOL],
  }));
  const { takes, lacks } = propose(jobs, [{ pool: POOL, bytes }]);
  const needed = new Set(takes.flatMap(({ job }) => job.members));
  return lacks.length > 0 || needed.size === 0 ? processes : processes.filter((one) => needed.has(one));
}

/** Undefined for one that can't be read, or is dumped in full. */
async function readGiver(pid: number): Promise<Giver | undefined> {
  const [stat, status, rollup] = [readStat(pid), readStatus(pid), await readRollup(pid)];
  const parked = stat && readParked(stat);
  const isPartlyDumped = parked?.isPartial === true;
  if (!stat || !status || !rollup || (parked && !isPartlyDumped)) return undefined;
  const keptBytes = rollup.lazyFreeBytes + rollup.forkedBytes + status.lockedBytes;
  const privateFreeableBytes = Math.max(0, rollup.anonBytes - keptBytes);
  return { pid, ppid: stat.ppid, stat, uid: status.uid, privateFreeableBytes, isPartlyDumped };
}

interface Amount {
  readonly free?: string;
  readonly tree?: boolean;
  readonly includeNamed?: boolean;
}

/** For `dump --free --as-needed`. A percentage is of all that were named, so with fewer it becomes a size. */
export async function narrowToAmount(
  pids: readonly number[],
  { free = '100%', tree = false, includeNamed }: Amount,
): Promise<{ readonly pids: readonly number[]; readonly free: string }> {
  const all = tree ? [...pids, ...listDescendants(pids)] : pids;
  const givers = (await Promise.all(all.map(readGiver))).filter((giver) => giver !== undefined);
  // What is wrong with one of them is for the dump to say.
  if (!pids.every((pid) => givers.some((giver) => giver.pid === pid))) return { pids, free };
  const shared = free.includes('%') ? surveySharedMemory(all, { includeNamed }) : [];
  const sharedBytes = sum(shared, ({ bytes = 0, stay }) => (stay ? 0 : bytes));
  const bytes = parseSize(free, sharedBytes + sum(givers, (giver) => giver.privateFreeableBytes));
  const needed = new Set(chooseNeeded(givers, bytes, tree).map(({ pid }) => pid));
  const kept = pids.filter((pid) => needed.has(pid));
  return kept.length === 0 || kept.length === pids.length ? { pids, free } : { pids: kept, free: `${bytes}B` };
}
