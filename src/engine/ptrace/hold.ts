import type { Plan } from '../../areas/plan.ts';
import { Failure } from '../../errors.ts';
import type { ImagePosition } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { unlessGone } from '../../proc/read.ts';
import type { Target } from '../../proc/target.ts';
import { randomId } from '../../sys/random.ts';
import type { HoldOptions, HoldWithPlan, HoldWithSharing, Observer, Segment, SegmentWriter } from '../engine.ts';
import type { GpuUse } from '../gpu/checks.ts';
import { type ProcessMemory, UnreachablePage } from '../memory.ts';
import { type PageSource, pagesOf } from '../pages.ts';
import type { HeldMember } from '../shared/member.ts';
import { boundPartBytes, writeInSegments, writeTables } from '../write-segments.ts';
import { planSafely, type SafePlan } from './checks/safe-plan.ts';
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

export class PtraceHold implements HoldWithPlan, HoldWithSharing {
  readonly id = randomId();
  readonly plan: Plan;
  readonly maxImageBytes: number;
  readonly memoryBytes: number;
  readonly member: HeldMember;
  private readonly freeing: Freeing;
  private readonly pages: PageSource;
  private readonly engineData: Buffer;
  private tablesDigest = 0;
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

  /** For a GPU job whose threads are parked already, but for the first. It stays so, whatever becomes of this hold. */
  static async afterCheckpoint(
    target: Target,
    attachment: Attachment,
    threads: readonly HeldThread[],
    options: HoldOptions,
    gpu: GpuUse,
  ): Promise<PtraceHold> {
    checkCanPark(threads, attachment.slot.stub);
    const safePlan = await planSafely(target, attachment, threads, { ...options, hasRingWorkers: false });
    return new PtraceHold(target, attachment, threads, safePlan, gpu);
  }

  private constructor(
    private readonly target: Target,
    private readonly attachment: Attachment,
    private readonly threads: readonly HeldThread[],
    { plan, mayPin }: SafePlan,
    private readonly gpu?: GpuUse,
  ) {
    this.plan = plan;
    this.memoryBytes = plan.saveBytes;
    this.member = heldMemberOf(target, attachment, threads, { mayPin });
    this.freeing = new Freeing(target.pid, threads, attachment.slot.stub, plan.free);
    this.engineData = encodeEngineData({ threads: this.threads, free: this.plan.free, gpuDevice: gpu?.device });
    this.pages = pagesOf(plan, target.pid, attachment.memory);
    this.maxImageBytes = boundPartBytes(this.pages, this.engineData);
  }

  async saveThreads(sink: ByteSink, observer: Observer, sharers?: readonly number[]): Promise<SegmentWriter> {
    const { id, target, pages, engineData, attachment } = this;
    const dump = { ...target, id, sharers, gpuBytes: this.gpu?.bytes };
    const { writer, tablesDigest } = await writeTables(dump, pages, engineData, sink);
    this.tablesDigest = tablesDigest;
    return writeInSegments(pages, writer, observer, (position, span) => {
      if (!this.isParked) throw new Error(`expected ${target.pid} to be parked`);
      attachment.slot.write(this.noteOf('freeing', position, span[1]));
      return this.freeing.run(span);
    });
  }

  async park({ end }: Segment): Promise<void> {
    if (this.isParked) return;
    if (end?.address === undefined) throw new Error('expected a segment that this hold wrote');
    const { slot } = this.attachment;
    slot.write(this.noteOf('parking', end, end.address));
    try {
      await park(this.threads, slot.stub);
    } catch (error) {
      // Its threads must not run until a restore has given it its GPU again.
      if (this.gpu) throw error;
      unlessGone(() => {
        for (const thread of this.threads) unpark(thread.tid, thread);
        slot.setPhase('none');
      });
      throw error;
    }
    this.isParked = true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using attachment = this.attachment;
    if (!this.isParked) keepDeadlines(this.threads, attachment.memory);
  }

  private noteOf(phase: Note['phase'], { digest, pages }: ImagePosition, freedBelow: number): Note {
    const extent = Number.isFinite(freedBelow) ? 'partial' : 'whole';
    return { phase, extent, freedBelow, id: this.id, tablesDigest: this.tablesDigest, digest, pages };
  }
}
