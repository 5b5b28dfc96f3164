// The driver's calls are answered by a thread inside the process, which must run while dumptop holds the rest.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../../errors.ts';
import { field, readText } from '../../../proc/read.ts';
import { readThreadStat } from '../../../proc/stat.ts';
import { findRoute, THAW_FIRST } from '../../freezer/route.ts';
import type { Driver } from '../../gpu/driver.ts';
import type { Attachment } from '../holding/attach.ts';
import { releaseRingWorkers } from '../holding/ring-workers.ts';
import { getRegisters } from '../ptrace.ts';

/** The driver's thread comes first among the threads in an image. */
export const DRIVER_TICKET = 0;
const SETTLE_LOOKS = 500;

export function checkIsThawed(tid: number): void {
  if (findRoute(tid))
    throw new Failure('refused', "its cgroup is frozen, so the GPU's driver can't answer", THAW_FIRST);
}

/** One of `candidates`, which must be running. */
export async function askForThread(driver: Driver, candidates: readonly number[]): Promise<number> {
  const id = await driver.readThreadId();
  const innermost = (tid: number): number =>
    Number(/\d+$/.exec(field(readText(`/proc/${tid}/status`) ?? '', 'NSpid') ?? ''));
  const tid = candidates.find((one) => one === id) ?? candidates.find((one) => innermost(one) === id);
  if (tid === undefined) throw new Failure('refused', "the thread that answers for the GPU's driver can't be found");
  return tid;
}

/** A held process, whose threads may come and go while some of them run. */
export class GpuProcess {
  constructor(
    readonly pid: number,
    public attachment: Attachment,
  ) {}

  isParked(tid: number): boolean {
    return this.attachment.slot.holds(getRegisters(tid).pc);
  }

  /**
   * `driverTids` run, even in a stopped job, and stay traced so that no other dumptop can take the process. Parked
   * threads stay held, and any others do as they would without dumptop. Afterwards all are held again.
   */
  async letAnswer<T>(driverTids: readonly number[], work: () => Promise<T>): Promise<T> {
    const { seizure, tids } = this.attachment;
    const held = tids.filter((tid) => !driverTids.includes(tid) && this.isParked(tid));
    try {
      return await seizure.letRun({ traced: driverTids, held }, () => work().finally(() => this.settle(driverTids)));
    } finally {
      this.attachment = releaseRingWorkers({ ...this.attachment, tids: seizure.tids });
    }
  }

  /** An undoing puts back only the general registers, which is enough for a thread that sleeps in a call. */
  private async settle(tids: readonly number[]): Promise<void> {
    const isBusy = (tid: number): boolean => /[RD]/.test(readThreadStat(this.pid, tid)?.state ?? '');
    for (let look = 0; look < SETTLE_LOOKS && tids.some(isBusy); look++) await sleep(2);
  }
}
