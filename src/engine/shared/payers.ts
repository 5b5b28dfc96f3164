// Which cgroup pays for shared memory. A page is charged to whoever first touches it, and the kernel doesn't say who
// that was. A restore charges it to the member that it writes through, or else to dumptop.
import { join } from 'node:path';
import { readCgroupMemory, readCgroups } from '../../proc/cgroup.ts';
import { readText } from '../../proc/read.ts';
import { sum } from '../../text/figures.ts';
import type { SharedObject } from './objects.ts';
import { isWritable } from './offsets.ts';

/** A cgroup's counters lag by some pages for each CPU. */
const LAG = { bytes: 2 * 2 ** 20, share: 0.05 } as const;

/** The shared memory that a cgroup and those below it pay for, with all that they have in swap. */
function readPaidBytes(folder: string): number {
  const stat = readText(join(folder, 'memory.stat')) ?? '';
  const figure = (name: string): string | undefined => new RegExp(`^${name} (\\d+)$`, 'm').exec(stat)?.[1];
  const swap = figure('total_swap') ?? readText(join(folder, 'memory.swap.current')) ?? 0;
  return Number(figure('total_shmem') ?? figure('shmem') ?? 0) + Number(swap);
}

/** The memory limits on processes, each cgroup's read once. */
export class Payers {
  private readonly byThread = new Map<number | 'self', string>();
  private readonly byCgroup = new Map<string, string>();

  /** The innermost cgroup with a limit, and so all that has one. It is empty without a limit. */
  limitOf(tid: number | 'self'): string {
    const limit = this.byThread.get(tid) ?? this.readLimit(tid);
    this.byThread.set(tid, limit);
    return limit;
  }

  /** Whether the pages that no member maps as writable would come back under the same limits as the rest. */
  mayDumptopPay({ holdings }: SharedObject): boolean {
    return holdings.every(({ tid }) => this.limitOf(tid) === this.limitOf('self'));
  }

  /** For the objects that a dump would take: why some would come back charged to another limit than now. */
  findChanges(objects: readonly SharedObject[]): Map<SharedObject, string> {
    const causes = new Map<SharedObject, string>();
    const byLimit = new Map<string, SharedObject[]>();
    for (const object of objects) {
      const [limit = '', other] = new Set(object.holdings.map(({ tid }) => this.limitOf(tid)));
      if (other !== undefined)
        causes.set(object, 'its processes are under separate memory limits, and all of it would come back under one');
      else if (!object.holdings.some(({ mappings }) => mappings.some(isWritable)) && !this.mayDumptopPay(object))
        causes.set(object, "no process maps it as writable, so it would come back under dumptop's memory limit");
      else if (limit.startsWith('/') && !byLimit.get(limit)?.push(object)) byLimit.set(limit, [object]);
    }
    for (const [limit, under] of byLimit) {
      const bytes = sum(under, (object) => object.bytes ?? 0);
      if (readPaidBytes(limit) >= bytes * (1 - LAG.share) - LAG.bytes) continue;
      for (const object of under)
        causes.set(object, `another cgroup pays for it, and it would come back under the limit of ${limit}`);
    }
    return causes;
  }

  private readLimit(tid: number | 'self'): string {
    const paths = readCgroups(tid);
    const path = paths.get('memory') ?? paths.get('') ?? '';
    // A cgroup outside dumptop's namespace may have any limit.
    const limit =
      this.byCgroup.get(path) ?? (path.startsWith('/..') ? `unseen ${path}` : (readCgroupMemory(tid)[0]?.folder ?? ''));
    this.byCgroup.set(path, limit);
    return limit;
  }
}
