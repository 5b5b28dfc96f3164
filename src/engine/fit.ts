import { Failure } from '../errors.ts';
import { readCgroupMemory } from '../proc/cgroup.ts';
import { parseMeminfo } from '../proc/memory.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import type { Target } from '../proc/target.ts';
import { formatBytes } from '../text/sizes.ts';

/** Page tables, at 8 bytes a page, and as much again for a process that fits to be able to run. */
const OVERHEAD = 1 + 2 / 512;

interface Pool {
  readonly name: string;
  readonly roomBytes: number;
  neededBytes: number;
}

/** Refuses restores that together would not fit in the machine, or in any cgroup above their processes. */
export function checkFit(needs: ReadonlyArray<{ readonly target: Target; readonly bytes: number }>): void {
  const { availableBytes, swapFreeBytes } = parseMeminfo(readText('/proc/meminfo') ?? '');
  const machine: Pool = { name: 'the machine', roomBytes: availableBytes + swapFreeBytes, neededBytes: 0 };
  const cgroups = new Map<string, Pool>();
  for (const { target, bytes } of needs) {
    machine.neededBytes += bytes;
    for (const limit of readCgroupMemory(findLiveThread(target.pid) ?? target.pid)) {
      const roomBytes = limit.availableBytes + Math.min(limit.swapFreeBytes, swapFreeBytes);
      const pool = cgroups.get(limit.folder) ?? { name: `the cgroup ${limit.folder}`, roomBytes, neededBytes: 0 };
      pool.neededBytes += bytes;
      cgroups.set(limit.folder, pool);
    }
  }
  const short = [...cgroups.values(), machine].find(({ neededBytes, roomBytes }) => neededBytes * OVERHEAD > roomBytes);
  if (!short) return;
  throw new Failure(
    'no-room',
    `the restore needs ${formatBytes(short.neededBytes * OVERHEAD)} of memory, and ${short.name} has ${formatBytes(short.roomBytes)} available`,
    'Make room first. With --force it goes ahead, and the kernel may kill something.',
  );
}
