import { intersect, type Range, RangeList, totalBytes } from '../../areas/ranges.ts';
import { Failure } from '../../errors.ts';
import {
  damaged,
  IMAGE_PAGE_BYTES,
  type ImageArea,
  type ImageHeader,
  MAX_RECORD_BYTES,
  type Run,
} from '../../image/format.ts';
import { ImageReader, type PageRecord } from '../../image/reader.ts';
import type { ByteSource } from '../../image/streams.ts';
import { hasNotedRights } from '../../proc/held-rights.ts';
import { findEndOfLostPages } from '../../proc/mapped-file.ts';
import type { Target } from '../../proc/target.ts';
import { BufferRing } from '../../sys/buffers.ts';
import { FillAllowance } from '../allowance.ts';
import type { FillOptions, Observer, PendingRestore } from '../engine.ts';
import { stretchesOf, UnreachablePage } from '../memory.ts';
import type { Member } from '../shared/member.ts';
import { decodeEngineData, type EngineData, type ThreadState } from './engine-data.ts';
import type { GpuReturn } from './gpu/return.ts';
import { type Attachment, cancelLoadedCalls } from './holding/attach.ts';
import { stoppedThread } from './holding/threads.ts';
import { memberOf } from './member.ts';
import { keepDeadline } from './parking/deadlines.ts';
import { Freeing } from './parking/freeing.ts';
import { redirectHandlers } from './parking/handler-frames.ts';
import { type Note, neededPartOf } from './parking/note.ts';
import { unpark } from './parking/parking.ts';
import { prepareForHandlers } from './parking/pending-signals.ts';
import { getRegisters } from './ptrace.ts';

const RECORDS_IN_FLIGHT = 4;

export class PtraceRestore implements PendingRestore {
  readonly id: string;
  private note: Note;
  /** A killed restore has left pages in memory. */
  private hasLeftovers: boolean;
  /** What should go again if this restore ends early. */
  private filling?: RangeList;
  private parked?: Map<number, ThreadState>;
  private gpu?: { readonly back: GpuReturn; readonly data: EngineData };

  constructor(
    private readonly target: Target,
    private attachment: Attachment,
    private readonly options: FillOptions,
  ) {
    const note = attachment.slot.read();
    if (!note) throw new Failure('refused', 'it is not dumped');
    this.note = note;
    this.id = note.id;
    this.hasLeftovers = note.isFilling ?? false;
  }

  /** Leftovers take the very room that is needed, so that can be judged only once they are gone. */
  get memoryBytes(): number {
    return this.note.phase === 'freeing' && !this.hasLeftovers ? this.note.pages * IMAGE_PAGE_BYTES : 0;
  }

  get member(): Member {
    return memberOf(this.target, this.attachment);
  }

  get isInStore(): boolean {
    return this.note.gpuStep !== undefined;
  }

  async fill(source: ByteSource, observer: Observer, admit: (header: ImageHeader) => void): Promise<void> {
    if (this.note.gpuStep === 'locking') return;
    const reader = await ImageReader.open(source, neededPartOf(this.note));
    admit(reader.header);
    const { gpuBytes } = reader.header;
    const areas: ImageArea[] = [];
    const { engineData, digest } = await reader.readTables(gpuBytes ? (area) => areas.push(area) : undefined);
    if (digest !== this.note.tablesDigest) throw damaged('it has been altered');
    const data = decodeEngineData(engineData, reader.header);
    const parked = this.findParked(data);
    if (gpuBytes) await this.prepareGpu(reader.header, data, areas);
    // In any other phase all memory is there, and threads may have run: old pages must not be laid over it.
    if (this.note.phase === 'freeing') {
      // Where the note doesn't say how much of the image's list was freed, only what is written can go again.
      const written = this.note.freedBelow === undefined ? new RangeList() : undefined;
      this.filling = written ?? data.free;
      // A killed restore may have read a wrong image, with pages where the right one has none.
      if (this.hasLeftovers) {
        if (hasNotedRights(this.target.pid)) this.attachment.memory.keepToThisProgram();
        await this.freeAgain(this.filling);
        // If that failed, its call may still be loaded, or the threads may have been let go.
        cancelLoadedCalls(this.attachment.tids, this.attachment.slot);
        this.findParked(data);
        this.hasLeftovers = false;
        admit(reader.header);
      }
      this.attachment.slot.setFilling(true);
      await this.copyIn(reader, observer, data.free, written);
    }
    if (!this.gpu) this.parked = parked;
  }

  async returnGpu(): Promise<void> {
    if (this.note.gpuStep === 'locking') {
      await (await import('./gpu/return.ts')).unlockEarly(this.target.pid, this.attachment);
      this.parked = new Map();
    }
    if (!this.gpu) return;
    const { back, data } = this.gpu;
    try {
      await back.run();
    } finally {
      this.lookAgain(back);
      // In any other phase the driver's thread has run, and the image is older than the memory.
      const freed = this.note.freedBelow === undefined ? this.filling : data.free;
      this.filling = this.note.phase === 'freeing' ? freed : undefined;
    }
    this.parked = this.findParked(data);
  }

  async resume(): Promise<void> {
    if (!this.parked) throw new Error('expected a whole image before resuming');
    this.filling = undefined;
    this.attachment.slot.setFilling(false);
    if (this.note.phase === 'freeing') await prepareForHandlers(this.parked, this.attachment.slot.stub);
    // Of a GPU job, `resuming` also says that the image has its memory.
    if (!this.isInGpuParking) this.attachment.slot.setPhase('resuming');
    for (const [tid, state] of this.parked) {
      if (state.deadline) keepDeadline(state.deadline, this.attachment.memory);
      unpark(tid, state);
    }
    this.attachment.slot.setPhase('none');
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _attachment = this.attachment;
    using _gpu = this.gpu?.back;
    if (this.filling) await this.freeAgain(this.filling);
  }

  private get isInGpuParking(): boolean {
    return this.note.phase === 'parking' && (this.gpu !== undefined || this.isInStore);
  }

  private async prepareGpu(header: ImageHeader, data: EngineData, areas: readonly ImageArea[]): Promise<void> {
    const { GpuReturn } = await import('./gpu/return.ts');
    const [driverThread] = data.threads;
    if (!driverThread || !data.gpuDevice) throw damaged('it names no GPU');
    const freed = intersect([...data.free], [[0, this.note.freedBelow ?? 0]]);
    const savedBytes = Math.min(header.maxPages * IMAGE_PAGE_BYTES, totalBytes(freed));
    const zeroBytes = savedBytes - this.note.pages * IMAGE_PAGE_BYTES;
    const use = { device: data.gpuDevice, bytes: header.gpuBytes ?? 0 };
    const image = { use, driverThread, areas, freed, zeroBytes };
    const back = new GpuReturn(this.target.pid, this.attachment, image, this.options);
    this.gpu = { back, data };
    await back.prepare(this.note.phase);
    this.lookAgain(back);
  }

  /** The driver's thread has run, or what it did has been undone. */
  private lookAgain({ attachment }: GpuReturn): void {
    this.attachment = attachment;
    this.note = attachment.slot.read() ?? this.note;
    this.hasLeftovers = this.note.isFilling ?? false;
  }

  private async freeAgain(ranges: RangeList): Promise<void> {
    const { tids, slot } = this.attachment;
    try {
      await new Freeing(this.target.pid, tids.map(stoppedThread), slot.stub, ranges).run(this.freedSpan);
      slot.setFilling(false);
    } catch {
      // The pages stay, and are written over. This must not stop a restore, nor hide why one has failed.
    }
  }

  private get freedSpan(): Range {
    return [0, this.note.freedBelow ?? Number.POSITIVE_INFINITY];
  }

  /** Only the end of an image shows that it is the right one, and a page that never left memory has no other copy. */
  private checkFreed(runs: readonly Run[], free: RangeList): void {
    for (const { address, pages } of runs) {
      const end = address + pages * IMAGE_PAGE_BYTES;
      if (end > this.freedSpan[1] || !free.covers([address, end])) throw damaged('it has pages that were not freed');
    }
  }

  private findParked({ threads }: EngineData): Map<number, ThreadState> {
    const parked = new Map<number, ThreadState>();
    for (const tid of this.attachment.tids) {
      const { pc, ticket } = getRegisters(tid);
      const state = this.attachment.slot.holds(pc) ? threads[ticket] : undefined;
      if (state) parked.set(tid, state);
      else if (this.note.phase === 'freeing') throw new Failure('refused', `a debugger has moved its thread ${tid}`);
    }
    const others = this.attachment.tids.filter((tid) => !parked.has(tid));
    redirectHandlers(this.attachment, others, threads);
    return parked;
  }

  private async copyIn(reader: ImageReader, observer: Observer, free: RangeList, written?: RangeList): Promise<void> {
    const { tid, memory } = this.attachment;
    const poke = (address: number, bytes: Buffer): void => {
      try {
        memory.poke(address, bytes);
      } catch (error) {
        // Cutting a file short takes its private pages from a running process too.
        const end = error instanceof UnreachablePage ? findEndOfLostPages(tid, error.address) : undefined;
        if (end === undefined) throw error;
        if (end < address + bytes.length) poke(end, bytes.subarray(end - address));
      }
    };
    const write = async (record: PageRecord): Promise<void> => {
      using data = record.data;
      await memory.writeRuns(record.runs, data.parts, poke);
      observer.advance(data.length);
    };
    const allowance = this.options.force ? undefined : new FillAllowance(this.target);
    const writeWithCare = (record: PageRecord): void => {
      using data = record.data;
      for (const [address, bytes] of stretchesOf(record.runs, data.parts, 0))
        allowance?.writeWithCare(address, bytes, poke);
      observer.advance(data.length);
    };
    await using ring = new BufferRing(RECORDS_IN_FLIGHT, MAX_RECORD_BYTES);
    for (;;) {
      const record = await reader.readPages(await ring.take());
      observer.signal.throwIfAborted();
      if (!record) break;
      this.checkFreed(record.runs, free);
      if (written)
        for (const { address, pages } of record.runs) written.add(address, address + pages * IMAGE_PAGE_BYTES);
      if (!allowance || (await allowance.covers(record.runs, () => ring.drain()))) ring.lend(write(record));
      else writeWithCare(record);
    }
    await ring.drain();
    if ((await reader.end()).digest !== this.note.digest) throw damaged('it has been altered');
  }
}
