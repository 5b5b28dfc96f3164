// The pools that memory comes from: the machine, cgroups with a limit, and sets of NUMA nodes. A page needs room in each
// pool that it is in. The dump, the restore and the watcher all take their figures from here.
import { join } from 'node:path';
import { askFreeSwapBytes } from '../sys/sysinfo.ts';
import { type CgroupMemory, readCgroupMemory } from './cgroup.ts';
import { readMachineRoom } from './memory.ts';
import { listNodes, type Nodes, readKernelBytes, readNodeRoom } from './numa.ts';
import { MACHINE_PRESSURE } from './pressure.ts';

export const MACHINE = 'the machine';

export interface MemoryPool {
  /** It names the pool in a message, and no other pool has it. */
  readonly name: string;
  readonly sizeBytes: number;
  /** An estimate of what can be taken before anything is swapped or throttled. */
  readonly availableBytes: number;
  /** What can surely be taken before the kernel kills. Swap counts, and so does what lies beyond `memory.high`. */
  readonly roomBytes: number;
  /** Why `availableBytes` is only a lower bound. */
  readonly doubt?: string;
  readonly pressureFile?: string;
  readonly cgroup?: CgroupMemory;
}

/** The pools at one moment. */
export class MemoryPools {
  readonly machine: MemoryPool;
  private readonly swapFreeBytes: number;
  private readonly arcBytes: number;

  constructor() {
    const { totalBytes: sizeBytes, availableBytes, arcBytes, swapFreeBytes, memoryDoubt: doubt } = readMachineRoom();
    this.arcBytes = arcBytes ?? 0;
    this.swapFreeBytes = swapFreeBytes && Math.min(swapFreeBytes, askFreeSwapBytes());
    const roomBytes = availableBytes + this.swapFreeBytes;
    this.machine = { name: MACHINE, sizeBytes, availableBytes, roomBytes, doubt, pressureFile: MACHINE_PRESSURE };
  }

  /** The cgroups above a thread that limit its memory, innermost first. */
  ofCgroups(tid: number): MemoryPool[] {
    return readCgroupMemory(tid).map((cgroup) => ({
      name: `the cgroup ${cgroup.folder}`,
      sizeBytes: cgroup.limitBytes,
      availableBytes: cgroup.availableBytes,
      roomBytes: cgroup.roomBytes + Math.min(cgroup.swapFreeBytes, this.swapFreeBytes),
      pressureFile: join(cgroup.folder, 'memory.pressure'),
      cgroup,
    }));
  }

  ofNodes(nodes: Nodes): MemoryPool {
    const { totalBytes: sizeBytes, availableBytes: countedBytes } = readNodeRoom(nodes);
    const availableBytes = Math.min(sizeBytes, countedBytes + this.readArcBytesOn(nodes));
    return { name: nameOfNodes(nodes), sizeBytes, availableBytes, roomBytes: availableBytes + this.swapFreeBytes };
  }

  /** ZFS doesn't say where its cache is. What the kernel's memory on the other nodes can't hold must be on these. */
  private readArcBytesOn(nodes: Nodes): number {
    if (this.arcBytes === 0) return 0;
    const others = listNodes().filter((node) => !nodes.includes(node));
    return Math.max(
      0,
      others.reduce((left, node) => left - Math.max(0, readKernelBytes(node)), this.arcBytes),
    );
  }
}

export function nameOfNodes(nodes: Nodes): string {
  return nodes.length === 1 ? `NUMA node ${nodes}` : `the set of NUMA nodes ${nodes}`;
}
