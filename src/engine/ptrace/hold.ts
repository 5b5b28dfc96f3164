import type { Plan } from '../../areas/plan.ts';
import { Failure } from '../../errors.ts';
import type { ByteSink } from '../../image/streams.ts';
import { unlessGone } from '../../proc/read.ts';
import type { Target } from '../../proc/target.ts';
import { randomId } from '../../sys/random.ts';
import type { Hold, HoldOptions, Observer } from '../engine.ts';
import { findHazard, pinnedRefusal } from '../hazards/index.ts';
import { UnreachablePage } from '../memory.ts';
import { readPlan } from '../plan.ts';
import type { HeldMember } from '../shared/member.ts';
import type { Attachment } from './attach.ts';
import { copyOut, maxImageBytes } from './copy-out.ts';
import { keepDeadline } from './deadlines.ts';
import { encodeEngineData } from './engine-data.ts';
import { Freeing } from './freeing.ts';
import { heldMemberOf } from './member.ts';
import type { Note } from './note.ts';
import { checkCanPark, park, unpark } from './parking.ts';
import { type HeldThread, holdThread, type StoppedThread } from './threads.ts';

export class PtraceHold implements Hold {
  readonly id = randomId();
  readonly plan: Plan;
  readonly maxImageBytes: number;
  private readonly threads: readonly HeldThread[];
  private readonly freeing: Freeing;
  private readonly engineData: Buffer;
  private note?: Note;
  private isParked = false;

  /** Makes every check that can refuse the process before anything is written, but those that `park` must make. */
  constructor(
    private readonly target: Target,
    private readonly attachment: Attachment,
    stopped: readonly StoppedThread[],
    options: HoldOptions,
  ) {
    const { tid, tids, memory, slot } = attachment;
    slot.checkRoom();
    this.threads = stopped.map((thread) => holdThread(thread, memory));
    if (this.threads.some(({ registers }) => slot.holds(registers.pc))) {
      throw new Failure('refused', 'it is already dumped');
    }
    checkCanPark(this.threads, slot.stub);
    this.plan = readPlan(
      tid,
      options,
      this.threads.flatMap(({ keep }) => keep),
    );
    const hazard = findHazard(
      target.pid,
      tids,
      this.plan.areas.map(({ area }) => area),
    );
    if (hazard) throw hazard;
    // It has never been in user space.
    if (this.threads.some(({ registers }) => registers.pc === 0))
      throw pinnedRefusal('a kernel thread works for its io_uring or its vhost device');
    this.freeing = new Freeing(target.pid, this.threads, slot.stub, this.plan.free);
    this.engineData = encodeEngineData({ threads: this.threads, free: this.plan.free });
    this.maxImageBytes = maxImageBytes(this.plan, this.engineData);
    this.checkCanForceWrites();
  }

  get member(): HeldMember {
    return heldMemberOf(this.target, this.attachment, this.threads, { mayPin: false });
  }

  async writeImage(sink: ByteSink, observer: Observer): Promise<void> {
    const { id, target, plan, engineData } = this;
    const written = await copyOut({ id, target, plan, engineData, memory: this.attachment.memory }, sink, observer);
    this.note = { phase: 'parking', id, ...written };
  }

  async free(): Promise<void> {
    const { slot } = this.attachment;
    if (!this.note) throw new Error('expected a written image before freeing');
    slot.write(this.note);
    await this.parkAll();
    this.isParked = true;
    slot.setPhase('freeing');
    await this.freeing.run();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using attachment = this.attachment;
    if (this.isParked) return;
    for (const { deadline } of this.threads) if (deadline) keepDeadline(deadline, attachment.memory);
  }

  /** A restore must write to protected pages, which the vdso is one of. */
  private checkCanForceWrites(): void {
    try {
      this.attachment.slot.write({ phase: 'none', id: this.id, tablesDigest: 0, digest: 0, pages: 0 });
    } catch (error) {
      if (!(error instanceof UnreachablePage)) throw error;
      throw new Failure(
        'refused',
        'this kernel lets nobody write to its protected pages (proc_mem.force_override)',
        'Use the module.',
      );
    }
  }

  private async parkAll(): Promise<void> {
    const { slot } = this.attachment;
    try {
      await park(this.threads, slot.stub);
    } catch (error) {
      unlessGone(() => {
        for (const thread of this.threads) unpark(thread.tid, thread);
        slot.setPhase('none');
      });
      throw error;
    }
  }
}
