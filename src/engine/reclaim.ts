// A cgroup's "reclaimable" slab also holds what can't be reclaimed, such as the names of a tmpfs's files. So it counts
// as room only once the kernel has given it back.
import type * as ChildProcess from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { CgroupMemory } from '../proc/cgroup.ts';
import { nowMs, sleepMs } from '../sys/clock.ts';

/** v1's request has no end while a neighbour keeps reading files. */
const LIMIT_MS = 10_000;
/** Slab is freed after a grace period of RCU. */
const SETTLE = { looks: 40, ms: 25 } as const;
/** A request costs the cgroup its cached files, so one that did not help is not repeated at once. */
const RETRY_MS = 60_000;

const failedAt = new Map<string, number>();

function ask({ folder, version, cacheBytes, slabBytes }: CgroupMemory): boolean {
  const [file, amount] = version === 1 ? ['memory.force_empty', 0] : ['memory.reclaim', cacheBytes + slabBytes];
  const { spawnSync }: typeof ChildProcess = createRequire(import.meta.url)('node:child_process');
  // Only a signal ends the write. It fails where the kernel found less than was asked for, which may still be enough.
  const script = 'exec > "$0" || exit; echo "$1"; exit 0';
  const { status, signal } = spawnSync('/bin/sh', ['-c', script, join(folder, file), `${amount}`], {
    stdio: 'ignore',
    env: {},
    timeout: LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  return status === 0 || signal !== null;
}

/** Has the kernel reclaim a cgroup's caches, which takes the right to write to its files. Gives what `isEnough` then says. */
export function reclaimSlab(cgroup: CgroupMemory, isEnough: () => boolean): boolean {
  if (nowMs() - (failedAt.get(cgroup.folder) ?? Number.NEGATIVE_INFINITY) < RETRY_MS) return false;
  for (let looks = ask(cgroup) ? SETTLE.looks : 0; looks > 0; looks--) {
    if (isEnough()) return true;
    sleepMs(SETTLE.ms);
  }
  failedAt.set(cgroup.folder, nowMs());
  return false;
}
