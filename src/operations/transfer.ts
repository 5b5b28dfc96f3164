// One held process's memory on its way out, a segment at a time.
import type { Segment, SegmentWriter } from '../engine/engine.ts';
import { FreedMemory } from '../engine/freed-memory.ts';
import { encodeEnd } from '../image/end.ts';
import { residentBytes } from '../proc/target.ts';
import type { Checkpoint, DumpRecord } from '../store/record.ts';
import { awaitedLater } from '../sys/buffers.ts';
import type { Compression } from './compression.ts';
import type { Draft } from './draft.ts';
import type { Held } from './held.ts';
import { ImageOutput } from './image-output.ts';
import { type RoomOptions, takeRoom } from './image-room.ts';
import { Meter, type OperationContext } from './progress.ts';

/** The first are small, so that memory comes back at once. The later ones are large, so that syncing costs little. */
const SEGMENT_BYTES = { least: 16 * 2 ** 20, most: 128 * 2 ** 20 } as const;
/** Pages in swap give nothing back. Making up for them goes in steps of at least this share of the whole. */
const LEAST_STEP_SHARE = 0.03;

/** Of all the processes that are dumped as one. */
export interface Tally {
  freedBytes: number;
  /** Infinite for all. */
  readonly wantedBytes: number;
}

export class Transfer {
  compression: Compression = 'none';
  freedBytes = 0;
  remainingBytes = 0;
  readonly rssBeforeBytes: number;
  readonly memory: FreedMemory;
  /** Only a file that dumptop has opened itself is known to be durable a part at a time, and can be read back. */
  readonly freesAsItGoes: boolean;
  private readonly meter: Meter;
  private output?: ImageOutput;
  private last?: Segment;
  private checkpoint?: Checkpoint;
  /** The memory that it is expected to write. */
  private plannedBytes = 0;

  constructor(
    readonly held: Held,
    readonly draft: Draft,
    private readonly tally: Tally,
    private readonly options: RoomOptions,
    private readonly context: OperationContext,
  ) {
    const { file, streamFd } = draft.destination;
    this.freesAsItGoes = file?.isInherited === false && streamFd === undefined && options.pipe === undefined;
    this.meter = new Meter(context, held.target, tally);
    this.rssBeforeBytes = residentBytes(held.target);
    this.memory = new FreedMemory(held.target, options.includeShared);
    this.checkpoint = held.hold.from;
  }

  /** Takes the room for up to `bytes` of its memory, and returns how much that is. */
  async prepare(bytes: number): Promise<number> {
    this.plannedBytes = Math.max(0, Math.min(bytes, this.held.hold.memoryBytes));
    this.compression = await takeRoom(this.held, this.plannedBytes, this.draft.destination, this.options);
    return this.plannedBytes;
  }

  /** Returns once the image is durable. All but its last segment may be freed by then. */
  async write(): Promise<void> {
    const { hold, shared, target } = this.held;
    const { compression, meter } = this;
    const way = { compression, from: hold.from, pipe: this.options.pipe, pid: target.pid, signal: meter.signal };
    await using output = await ImageOutput.open(this.draft.destination, way);
    this.output = output;
    meter.enter('writing', this.plannedBytes + (shared?.pages.saveBytes ?? 0));
    await shared?.writePart({ ...target, id: hold.id }, output, meter);
    const writeNext = hold.startImage(output, meter);
    const last = await (this.freesAsItGoes ? this.stream(writeNext, output) : writeNext(this.shareBytes()));
    if (last.end) await output.write(encodeEnd(hold.id, last.end));
    meter.enter('syncing');
    await output.finish();
    this.last = last;
    meter.signal.throwIfAborted();
  }

  checkIntact(): void {
    this.output?.checkIntact();
  }

  async freeRest(): Promise<void> {
    const { last } = this;
    if (!last) throw new Error('expected a written image before freeing');
    this.remainingBytes = last.end?.remainingBytes ?? 0;
    if (!this.freesAsItGoes || this.remainingBytes === 0) {
      this.meter.enter('freeing');
      await this.free(last);
    }
    this.count(this.memory.measure());
    const checkpoints = this.remainingBytes > 0 ? this.draft.record.checkpoints : undefined;
    this.draft.save({ ...this.figures(), checkpoints, writer: undefined });
    this.meter.enter('freeing');
  }

  /** For the shared memory that its image carries. */
  addFreed(bytes: number): void {
    this.count(this.freedBytes + bytes);
    this.draft.save(this.figures());
    this.meter.enter('freeing');
  }

  private shareBytes(): number {
    return this.plannedBytes < this.held.hold.memoryBytes ? this.plannedBytes : Number.POSITIVE_INFINITY;
  }

  /** Returns the last segment, which is freed already unless it completes the image. */
  private async stream(writeNext: SegmentWriter, output: ImageOutput): Promise<Segment> {
    const { tally } = this;
    let missingBytes = Math.max(0, tally.wantedBytes - tally.freedBytes);
    let freeing = Promise.resolve();
    try {
      for (let writtenBytes = 0; ; ) {
        const usualBytes = Math.min(Math.max(writtenBytes, SEGMENT_BYTES.least), SEGMENT_BYTES.most);
        const segment = await writeNext(Math.min(usualBytes, missingBytes));
        await freeing;
        if (!segment.end?.remainingBytes) return segment;
        const { fileBytes, secured } = await output.endSegment();
        const checkpoint = { ...segment.end, fileBytes, isCompressed: this.compression === 'zstd' };
        freeing = awaitedLater(secured.then(() => this.freeDurable(segment, checkpoint)));
        writtenBytes += segment.memoryBytes;
        missingBytes -= segment.memoryBytes;
        if (missingBytes > 0) continue;
        await freeing;
        this.count(this.memory.measure());
        if (tally.freedBytes >= tally.wantedBytes) return segment;
        missingBytes = Math.max(tally.wantedBytes - tally.freedBytes, LEAST_STEP_SHARE * tally.wantedBytes);
      }
    } finally {
      // Nothing may let go of the process while its pages are being freed.
      await Promise.allSettled([freeing]);
    }
  }

  private async freeDurable(segment: Segment, checkpoint: Checkpoint): Promise<void> {
    this.context.signal.throwIfAborted();
    this.remainingBytes = checkpoint.remainingBytes;
    const checkpoints = this.checkpoint ? [this.checkpoint, checkpoint] : [checkpoint];
    const sizes = { imageBytes: checkpoint.fileBytes, memoryBytes: checkpoint.bytes };
    this.draft.save({ ...this.figures(segment.memoryBytes), ...sizes, checkpoints });
    this.checkpoint = checkpoint;
    await this.free(segment);
    this.count(this.memory.glance());
    this.meter.advance(0);
  }

  private free(segment: Segment): Promise<void> {
    this.memory.begin();
    this.draft.mayBeNeeded = true;
    return segment.free();
  }

  private count(freedBytes: number): void {
    this.tally.freedBytes += freedBytes - this.freedBytes;
    this.freedBytes = freedBytes;
  }

  private figures(comingBytes = 0): Partial<DumpRecord> {
    return {
      imageBytes: this.output?.imageBytes,
      memoryBytes: this.output?.plainBytes,
      freedBytes: (this.held.earlier?.record.freedBytes ?? 0) + this.freedBytes + comingBytes,
      remainingBytes: this.remainingBytes || undefined,
    };
  }
}
