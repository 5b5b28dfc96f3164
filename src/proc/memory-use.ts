// What the memory that is in use is used for.

import { join } from 'node:path';
import { sum } from '../text/figures.ts';
import type { MemoryRoom } from './memory.ts';
import { bytesField, field, readText } from './read.ts';

/** The parts add up to all that is not available. */
export interface MemoryUse {
  /** The anonymous memory of processes. */
  readonly processBytes: number;
  /** Files on tmpfs, and every kind of shared memory. */
  readonly sharedBytes: number;
  /** The pool of hugetlbfs, whether its pages are taken or not. */
  readonly hugeBytes: number;
  readonly kernelBytes: number;
  /** The kernel's reserves, locked files, and what drivers take without saying so. */
  readonly otherBytes: number;
}

type Counted = Omit<MemoryUse, 'otherBytes'>;

/** VmallocUsed has the stacks of threads in it. */
const KERNEL_FIELDS = ['SUnreclaim', 'PageTables', 'SecPageTables', 'VmallocUsed', 'Percpu', 'Zswap'];
const KERNEL_FIELDS_OF_CGROUP = ['slab_unreclaimable', 'pagetables', 'kernel_stack', 'percpu', 'sock', 'zswap'];

function parseMeminfo(meminfo: string): Counted {
  const bytes = (name: string): number => bytesField(meminfo, name) || 0;
  return {
    processBytes: bytes('AnonPages'),
    sharedBytes: bytes('Shmem'),
    hugeBytes: bytes('Hugetlb') || (Number(field(meminfo, 'HugePages_Total')) || 0) * bytes('Hugepagesize'),
    kernelBytes: sum(KERNEL_FIELDS, bytes),
  };
}

/** The names with `total_` are those of cgroup v1, which has the kernel's part in a file of its own. */
function readCgroup(folder: string): Counted {
  const lines = (readText(join(folder, 'memory.stat')) ?? '').split('\n');
  const stat = new Map(lines.map((line) => line.split(' ') as [string, string]));
  const bytes = (name: string): number => Number(stat.get(name)) || 0;
  return {
    processBytes: bytes('total_rss') || bytes('anon'),
    sharedBytes: bytes('total_shmem') || bytes('shmem'),
    hugeBytes: bytes('hugetlb'),
    kernelBytes: stat.has('total_rss')
      ? Number(readText(join(folder, 'memory.kmem.usage_in_bytes'))) || 0
      : sum(KERNEL_FIELDS_OF_CGROUP, bytes),
  };
}

/** Of the cgroup whose limit binds, or else of the machine. */
export function readMemoryUse({ totalBytes, availableBytes, cgroup }: MemoryRoom, meminfo: string): MemoryUse {
  const counted = cgroup ? readCgroup(cgroup) : parseMeminfo(meminfo);
  let leftBytes = totalBytes - availableBytes;
  const take = (bytes: number): number => {
    const taken = Math.max(0, Math.min(bytes, leftBytes));
    leftBytes -= taken;
    return taken;
  };
  return {
    hugeBytes: take(counted.hugeBytes),
    sharedBytes: take(counted.sharedBytes),
    kernelBytes: take(counted.kernelBytes),
    // It goes last because pages that were given up with MADV_FREE count both here and as available.
    processBytes: take(counted.processBytes),
    otherBytes: leftBytes,
  };
}
