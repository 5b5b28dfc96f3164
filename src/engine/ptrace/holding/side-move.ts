// A frozen thread can be stopped and read, but can't get to a call. So its process leaves the frozen cgroup for as long
// as that takes, and is back before the call is made.
import { Failure, toFailure } from '../../../errors.ts';
import { readStat } from '../../../proc/stat.ts';
import { findRoute, findV1Refusal, type Route, THAW_FIRST } from '../../freezer/route.ts';
import { SideCgroup } from '../../freezer/side-cgroup.ts';
import type { NoteSlot } from '../parking/note.ts';
import type { Seizure } from './seizure.ts';

const ASLEEP_LIMIT_MS = 5000;

const byThread = new Map<number | undefined, SideMove>();

/** One for each process that is attached to. It costs nothing until a thread is slow to get to its call. */
export class SideMove implements Disposable {
  private readonly tids: readonly number[];
  private side?: SideCgroup;
  /** A thread of the process, while that is out. */
  private outTid?: number;
  /** Each thread of a call would meet it again. */
  private failure?: Failure;

  constructor(
    private readonly pid: number,
    private readonly seizure: Seizure,
    private readonly slot: NoteSlot,
  ) {
    this.tids = seizure.tids;
    for (const tid of this.tids) byThread.set(tid, this);
  }

  static of(tid: number | undefined): SideMove | undefined {
    return byThread.get(tid);
  }

  /** The last call needed it, so there is no use in waiting to see. */
  get isLikely(): boolean {
    return this.side !== undefined && this.outTid === undefined;
  }

  /** For a thread that is not yet at its call. The owner may freeze another cgroup at any time, so it looks afresh. */
  async clearWay(tid: number, waitedMs: number): Promise<void> {
    this.failure ??= findV1Refusal(tid);
    if (this.failure) throw this.failure;
    try {
      if (findRoute(tid)) await this.goOut(tid);
      else if (waitedMs > ASLEEP_LIMIT_MS && readStat(tid)?.state === 'S') {
        throw new Failure('refused', 'it will not run, as if a cgroup that is out of sight had frozen it', THAW_FIRST);
      }
    } catch (error) {
      const { kind, message } = toFailure(error);
      const cause = `its cgroup is frozen, and it can't be moved out for a moment (${message})`;
      this.failure = error instanceof Failure ? error : new Failure(kind, cause, THAW_FIRST);
      throw this.failure;
    }
  }

  /** Brings the process home, if it is out. */
  end(): void {
    this.failure = undefined;
    try {
      this.goHome();
    } catch (error) {
      // No caller can release threads that are no longer held. They stay parked, for a restore to try again.
      this.seizure[Symbol.dispose]();
      throw error;
    }
  }

  [Symbol.dispose](): void {
    for (const tid of this.tids) if (byThread.get(tid) === this) byThread.delete(tid);
    this.removeSide();
  }

  private async goOut(tid: number): Promise<void> {
    this.checkIsParked();
    this.goHome();
    const route = findRoute(tid);
    if (!route) return;
    const side = this.side?.serves(route) ? this.side : await this.makeSide(route);
    this.outTid = tid;
    side.enter(tid);
  }

  /** If dumptop dies while the process is out, only its being parked keeps its code from running. */
  private checkIsParked(): void {
    const phase = this.slot.read()?.phase;
    if (phase === 'parking' || phase === 'freeing') return;
    throw new Failure('refused', 'its cgroup is frozen, and it would have to run before it is parked', THAW_FIRST);
  }

  private goHome(): void {
    if (this.outTid !== undefined) this.side?.leave(this.outTid);
    this.outTid = undefined;
  }

  private async makeSide(route: Route): Promise<SideCgroup> {
    this.removeSide();
    this.side = await SideCgroup.make(this.pid, route);
    return this.side;
  }

  private removeSide(): void {
    this.side?.[Symbol.dispose]();
    this.side = undefined;
  }
}
