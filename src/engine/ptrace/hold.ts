import type { Plan } from '../../areas/plan.ts';
import type { Range } from '../../areas/ranges.ts';
import { Failure } from '../../errors.ts';
import type { ByteSink } from '../../image/streams.ts';
import { unlessGone } from '../../proc/read.ts';
import type { Target } from '../../proc/target.ts';
import { lazily } from '../../sys/libc.ts';
import { randomId } from '../../sys/random.ts';
import type { Hold, HoldOptions, Observer, SegmentWriter } from '../engine.ts';
import { type ProcessMemory, UnreachablePage } from '../memory.ts';
import { pagesOf } from '../pages.ts';
import type { HeldMember } from '../shared/member.ts';
import { writeInSegments } from '../write-segments.ts';
import { planSafely, type SafePlan } from './checks/safe-plan.ts';
import { maxImageBytes, writeTables } from './copy-out.ts';
import { encodeEngineData } from './engine-data.ts';
import type { Attachment } from './holding/attach.ts';
import { type HeldThread, holdThread, type StoppedThread } from './holding/threads.ts';
import { heldMemberOf } from './member.ts';
import { keepDeadline } from './parking/deadlines.ts';
import { Freeing } from './parking/freeing.ts';
import type { Note, NoteSlot } from './parking/note.ts';
import { checkCanPark, park, unpark } from './parking/parking.ts';

/** A restore must write to protected pages, which the vdso is one of. */
function checkCanForceWrites(slot: NoteSlot): void {
  try {
    slot.write({ phase: 'none', extent: 'whole', id: '', tablesDigest: 0, digest: 0, pages: 0 });
  } catch (error) {
    if (!(error instanceof UnreachablePage)) throw error;
    throw new Failure(
      'refused',
      'this kernel lets nobody write to its protected pages (proc_mem.force_override)',
      'Use the module.',
    );
  }
}

function keepDeadlines(threads: readonly HeldThread[], memory: ProcessMemory): void {
  for (const { deadline } of threads) if (deadline) keepDeadline(deadline, memory);
}

export class PtraceHold implements Hold {
  readonly id = randomId();
  readonly plan: Plan;
  readonly maxImageBytes: number;
  readonly memoryBytes: number;
  private readonly mayPin: boolean;
  private readonly freeing: Freeing;
  private readonly engineData: Buffer;
  private isParked = false;

  /** Makes every check that can refuse the process before anything is written, but those that `park` must make. */
  static async take(
    target: Target,
    attachment: Attachment,
    stopped: readonly StoppedThread[],
    options: HoldOptions,
  ): Promise<PtraceHold> {
    const { memory, slot } = attachment;
    slot.checkRoom();
    const tids = new Set(attachment.tids);
    const threads = stopped.filter(({ tid }) => tids.has(tid)).map((thread) => holdThread(thread, memory));
    if (threads.some(({ registers }) => slot.holds(registers.pc))) throw new Failure('refused', 'it is already dumped');
    checkCanPark(threads, slot.stub);
    checkCanForceWrites(slot);
    try {
      const hasRingWorkers = threads.length < stopped.length;
      const safePlan = await planSafely(target, attachment, threads, { ...options, hasRingWorkers });
      return new PtraceHold(target, attachment, threads, safePlan);
    } catch (error) {
      keepDeadlines(threads, memory);
      throw error;
    }
  }

  private constructor(
    private readonly target: Target,
    private readonly attachment: Attachment,
    private readonly threads: readonly HeldThread[],
    { plan, mayPin }: SafePlan,
  ) {
    this.plan = plan;
    this.memoryBytes = plan.saveBytes;
    this.mayPin = mayPin;
    this.freeing = new Freeing(target.pid, threads, attachment.slot.stub, plan.free);
    this.engineData = encodeEngineData({ threads: this.threads, free: this.plan.free });
    this.maxImageBytes = maxImageBytes(this.plan, this.engineData);
  }

  get member(): HeldMember {
    return heldMemberOf(this.target, this.attachment, this.threads, { mayPin: this.mayPin });
  }

  startImage(sink: ByteSink, observer: Observer, sharers?: readonly number[]): SegmentWriter {
    const start = lazily(async () => {
      const { id, target, plan, engineData } = this;
      const { writer, tablesDigest } = await writeTables({ id, target, plan, engineData, sharers }, sink);
      const source = pagesOf(plan, target.pid, this.attachment.memory);
      return writeInSegments(source, writer, observer, ({ digest, pages }, span) => {
        const extent = Number.isFinite(span[1]) ? 'partial' : 'whole';
        return this.free({ phase: 'freeing', extent, freedBelow: span[1], id, tablesDigest, digest, pages }, span);
      });
    });
    return async (bytes) => (await start())(bytes);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using attachment = this.attachment;
    if (!this.isParked) keepDeadlines(this.threads, attachment.memory);
  }

  private async free(note: Note, span: Range): Promise<void> {
    const { slot } = this.attachment;
    if (!this.isParked) {
      slot.write({ ...note, phase: 'parking' });
      await this.parkAll();
      this.isParked = true;
    }
    slot.write(note);
    await this.freeing.run(span);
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
