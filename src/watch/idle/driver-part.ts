// The threads and descriptors of NVIDIA's driver in a GPU job. They wake and talk in a job that does nothing.
import { UnreachablePage } from '../../engine/memory.ts';
import { readAwaited } from '../../operations/wake/awaited.ts';
import { type ProcessView, readSleepingCall } from '../../operations/wake/timeouts.ts';
import { listThreads } from '../../proc/read.ts';
import { readThreadStat } from '../../proc/stat.ts';

/** Whole names, since a program may call a thread of its own `cuda_worker`. */
const DRIVER_THREAD = /^cuda([0-9a-f]{11}|-EvtHandlr)$/;

export class DriverPart {
  tids: readonly number[] = [];
  /** What each descriptor that they have waited on leads to. A hold hides a thread's call, so these are kept. */
  private readonly links = new Map<number, string | undefined>();

  constructor(private readonly pid: number) {}

  get fds(): number[] {
    return [...this.links.keys()];
  }

  look(view: ProcessView): void {
    const { pid, links } = this;
    this.tids = listThreads(pid).filter(
      (tid) => tid !== pid && DRIVER_THREAD.test(readThreadStat(pid, tid)?.name ?? ''),
    );
    for (const [fd, link] of links) if (view.descriptors.links.get(fd) !== link) links.delete(fd);
    for (const fd of this.tids.flatMap((tid) => this.listAwaited(tid, view)))
      links.set(fd, view.descriptors.links.get(fd));
  }

  private listAwaited(tid: number, view: ProcessView): number[] {
    try {
      const call = readSleepingCall(this.pid, tid);
      const awaited = call?.isTold ? readAwaited(call, view) : undefined;
      return awaited?.kind === 'descriptors' ? awaited.interests.map(({ fd }) => fd) : [];
    } catch (error) {
      // It has left the call by now, and its stack is gone.
      if (error instanceof UnreachablePage) return [];
      throw error;
    }
  }
}
