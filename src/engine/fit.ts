// Whether memory fits. `findShortage` is the one judge; the rest of this file says who draws how much on which pool.
import { Failure } from '../errors.ts';
import type { CgroupMemory } from '../proc/cgroup.ts';
import { applyPolicy, listNodes, type Nodes, readAllowedNodes, readPlacements } from '../proc/numa.ts';
import { type MemoryPool, MemoryPools, nameOfNodes } from '../proc/pools.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import { lazily } from '../sys/libc.ts';
import { sum } from '../text/figures.ts';
import { formatBytes } from '../text/sizes.ts';
import { reclaimSlab } from './reclaim.ts';

/** Page tables, at 8 bytes a page, and as much again for a process that fits to be able to run. */
const OVERHEAD = 1 + 2 / 512;

export interface Draw {
  readonly pool: MemoryPool;
  readonly bytes: number;
}

/** Too few nodes to be the whole machine, to which some of a process's pages are confined. */
interface Confinement {
  readonly nodes: Nodes;
  /** The most of a restore that may land on other nodes. */
  readonly elsewhereBytes: number;
}

const ownPolicy = lazily(() => readPlacements('self')[0]?.policy ?? '');

/** The areas of a thread that can be written, by where they start, with their sizes. */
function readWritableSizes(tid: number): Map<number, number> {
  const lines = (readText(`/proc/${tid}/maps`) ?? '').matchAll(/^([0-9a-f]+)-([0-9a-f]+) .w/gm);
  return new Map([...lines].map(([, start, end]) => [Number(`0x${start}`), Number(`0x${end}`) - Number(`0x${start}`)]));
}

/**
 * A page follows its area's policy, or else that of the thread which asks for it, and stays within that thread's cpuset.
 * In a restore that thread is dumptop's, and in a fork the process's own.
 */
function readConfinements(tid: number): Confinement[] {
  const all = listNodes();
  if (all.length < 2) return [];
  const [ours, theirs] = [readAllowedNodes('self', all), readAllowedNodes(tid, all)];
  const placements = readPlacements(tid);
  const sizes = readWritableSizes(tid);
  // An area without a policy shows its thread's. One that can't be written, as the program's code, has none.
  const threadPolicy = placements.find(({ start }) => !sizes.has(start))?.policy;
  const unbound = applyPolicy(ownPolicy(), ours);
  const bytesByPolicy = new Map<string, number>();
  for (const { start, policy } of placements)
    bytesByPolicy.set(policy, (bytesByPolicy.get(policy) ?? 0) + (sizes.get(start) ?? 0));
  const restored = [...bytesByPolicy].map(([policy, bytes]) => ({
    nodes: policy === threadPolicy ? unbound : applyPolicy(policy, ours),
    bytes,
  }));
  const sets = [
    unbound,
    ...[...bytesByPolicy.keys()].flatMap((policy) => [applyPolicy(policy, ours), applyPolicy(policy, theirs)]),
  ].filter((nodes) => nodes.length < all.length);
  return [...new Map(sets.map((nodes) => [nameOfNodes(nodes), nodes])).values()].map((nodes) => ({
    nodes,
    elsewhereBytes: sum(restored, (part) => (part.nodes.every((node) => nodes.includes(node)) ? 0 : part.bytes)),
  }));
}

/** The pools that one process draws on. Its place is read once, and their figures each time. */
export class Demand {
  private readonly tid: number;
  private readonly confinements: readonly Confinement[];

  constructor({ pid }: Pick<Target, 'pid'>) {
    this.tid = findLiveThread(pid) ?? pid;
    this.confinements = readConfinements(this.tid);
  }

  readPools(): MemoryPool[] {
    return this.atWorst(0).map(({ pool }) => pool);
  }

  /** As if all of it came from each pool. */
  atWorst(bytes: number): Draw[] {
    return this.atLeast(bytes).map(({ pool }) => ({ pool, bytes }));
  }

  /** What a restore of this size can't avoid taking from each pool. The restore sees to the rest as it goes. */
  atLeast(bytes: number, pools = new MemoryPools()): Draw[] {
    return [
      ...pools.ofCgroups(this.tid).map((pool) => ({ pool, bytes })),
      ...this.confinements.map(({ nodes, elsewhereBytes }) => ({
        pool: pools.ofNodes(nodes),
        bytes: Math.max(0, bytes - elsewhereBytes),
      })),
      { pool: pools.machine, bytes },
    ];
  }
}

function findShortages(draws: readonly Draw[]): Draw[] {
  const totals = new Map<string, Draw>();
  for (const { pool, bytes } of draws)
    totals.set(pool.name, { pool, bytes: bytes + (totals.get(pool.name)?.bytes ?? 0) });
  return [...totals.values()].filter(({ pool, bytes }) => bytes > pool.roomBytes);
}

/** The first pool that can't give all that is drawn on it, even from its slab. `read` gives fresh figures each time. */
export function findShortage(read: () => readonly Draw[]): Draw | undefined {
  const shortages = findShortages(read());
  const hopeless = shortages.find(({ pool, bytes }) => bytes > pool.roomBytes + (pool.cgroup?.slabBytes ?? 0));
  if (hopeless) return hopeless;
  return shortages.find(({ pool: { name, cgroup } }) => {
    const readIfShort = (): CgroupMemory | undefined =>
      findShortages(read()).find(({ pool }) => pool.name === name)?.pool.cgroup;
    return !(cgroup && reclaimSlab(cgroup, readIfShort));
  });
}

/**
 * Reading a swapped page brings it into the process's cgroup, where the OOM killer would take the process. On a full
 * machine or node it takes dumptop, so that is no reason to give up.
 */
export function checkRoomToSwapIn({ pid }: Pick<Target, 'pid'>, bytes: number): void {
  const tid = findLiveThread(pid) ?? pid;
  const shortage = findShortage(() => new MemoryPools().ofCgroups(tid).map((pool) => ({ pool, bytes })));
  if (!shortage) return;
  throw new Failure(
    'no-room',
    `${shortage.pool.name} has no memory to read its swapped pages into`,
    'Raise its limit on memory or on swap a little.',
  );
}

export function noRoom(cause: string): Failure {
  return new Failure(
    'no-room',
    cause,
    'Make room first. With --force it goes ahead, and the kernel may kill something.',
  );
}

/** Refuses restores that together would not fit in any one of their pools. */
export function checkFit(needs: ReadonlyArray<{ readonly target: Target; readonly bytes: number }>): void {
  const demands = needs.map(({ target, bytes }) => ({ demand: new Demand(target), bytes: bytes * OVERHEAD }));
  const shortage = findShortage(() => {
    const pools = new MemoryPools();
    return demands.flatMap(({ demand, bytes }) => demand.atLeast(bytes, pools));
  });
  if (!shortage) return;
  const { name, roomBytes, doubt } = shortage.pool;
  const has = `${name} has ${formatBytes(roomBytes)} available${doubt ? `, as far as is known: ${doubt}` : ''}`;
  throw noRoom(`the restore needs ${formatBytes(shortage.bytes)} of memory, and ${has}`);
}
