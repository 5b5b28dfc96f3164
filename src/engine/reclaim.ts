// A cgroup's "reclaimable" slab also holds what can't be reclaimed, such as the names of a tmpfs's files. So it counts
// as room only once the kernel has given it back.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import type { CgroupMemory } from '../proc/cgroup.ts';
import { nowMs, sleepMs } from '../sys/clock.ts';

/** Reclaim costs the cgroup its cached files, and v1's request would go on to swap all of it. So it comes in bursts. */
const BURSTS_MS = [250, 500, 1000, 2000, 2000, 4000];
/** A burst this long that moves less than this is the last. */
const FRUITLESS = { ms: 1000, bytes: 2 ** 18 } as const;
/** Slab is freed after a grace period of RCU. */
const SETTLE = { looks: 40, ms: 25 } as const;
/** An attempt that did not help is not repeated at once. */
const RETRY_MS = 60_000;

const failedAt = new Map<string, number>();

/** Has the kernel reclaim for that long at most. False if it could not be asked, or has done all that it can. */
function ask({ folder, version, cacheBytes, slabBytes }: CgroupMemory, timeout: number): boolean {
  const file = join(folder, version === 1 ? 'memory.force_empty' : 'memory.reclaim');
  // Only a signal ends the write. The limit on CPU time sends one if dumptop is killed meanwhile.
  const { signal } = spawnSync('/bin/sh', ['-c', 'ulimit -t 5; echo "$1" > "$0"', file, `${cacheBytes + slabBytes}`], {
    stdio: 'ignore',
    env: {},
    timeout,
    killSignal: 'SIGKILL',
  });
  return signal !== null;
}

/**
 * Whether the kernel gave back enough. Asking takes the right to write to the cgroup's files. `readIfShort` gives the
 * cgroup's figures for as long as it lacks room.
 */
export function reclaimSlab(cgroup: CgroupMemory, readIfShort: () => CgroupMemory | undefined): boolean {
  if (nowMs() - (failedAt.get(cgroup.folder) ?? Number.NEGATIVE_INFINITY) < RETRY_MS) return false;
  let before = cgroup;
  for (const ms of BURSTS_MS) {
    const mayDoMore = ask(before, ms);
    const after = readIfShort();
    if (!after) return true;
    const movedBytes = Math.abs(before.cacheBytes - after.cacheBytes) + before.slabBytes - after.slabBytes;
    if (!mayDoMore || (ms >= FRUITLESS.ms && movedBytes < FRUITLESS.bytes)) break;
    before = after;
  }
  for (let looks = SETTLE.looks; looks > 0; looks--) {
    sleepMs(SETTLE.ms);
    if (!readIfShort()) return true;
  }
  failedAt.set(cgroup.folder, nowMs());
  return false;
}
