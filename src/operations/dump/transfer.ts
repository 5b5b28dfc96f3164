// One held process's memory on its way out, and then the shared memory that its image carries.
import type { Segment } from '../../engine/engine.ts';
import { FreedMemory } from '../../engine/freed-memory.ts';
import type { SharedDump } from '../../engine/shared/dump.ts';
import type { Stay } from '../../engine/shared/survey.ts';
import { encodeEnd } from '../../image/end.ts';
import { residentBytes } from '../../proc/target.ts';
import type { Checkpoint, DumpRecord } from '../../store/record.ts';
import { stampOf } from '../../store/verify-checkpoint.ts';
import { Meter, type OperationContext } from '../progress.ts';
import type { Compression } from './compression.ts';
import type { Draft } from './draft.ts';
import { type Held, memoryBytesOf } from './held.ts';
import { ImageOutput } from './image-output.ts';
import { type RoomOptions, takeRoom } from './image-room.ts';
import { withPruneHint } from './prune-hint.ts';
import type { Left } from './staying.ts';
import { streamSegments } from './stream-segments.ts';

/** Of all the processes that are dumped as one. */
export interface Tally {
  freedBytes: number;
  /** Infinite for all. */
  readonly wantedBytes: number;
  /** Shared memory is taken too, and so all of their own is, first. */
  readonly takesShared: boolean;
}

const NOT_ASKED_FOR: Stay = {
  reason: 'small',
  cause: 'no more was asked for',
  remedy: 'To take the rest, restore them and dump them again.',
};

export class Transfer {
  compression: Compression = 'none';
  remainingBytes = 0;
  readonly rssBeforeBytes: number;
  readonly memory: FreedMemory;
  /** Only a file that dumptop has opened itself is known to be durable a part at a time, and can be read back. */
  readonly freesAsItGoes: boolean;
  private readonly meter: Meter;
  private output?: ImageOutput;
  private checkpoint?: Checkpoint;
  private plannedBytes = 0;
  private ownFreedBytes = 0;
  private countedBytes = 0;
  /** The last segment of each part, until it is freed. */
  private readonly unfreed: { own?: Segment; shared?: Segment } = {};
  private sharedLeft?: Left;

  constructor(
    readonly held: Held,
    readonly draft: Draft,
    private readonly tally: Tally,
    private readonly options: RoomOptions,
    context: OperationContext,
  ) {
    const { file, streamFd } = draft.destination;
    this.freesAsItGoes = file?.isInherited === false && streamFd === undefined && options.pipe === undefined;
    this.meter = new Meter(context, held.target, tally);
    this.rssBeforeBytes = residentBytes(held.target);
    this.memory = new FreedMemory(held.target, options.includeShared);
    this.checkpoint = held.hold.from;
  }

  get freedBytes(): number {
    return this.ownFreedBytes + (this.held.shared?.freedBytes ?? 0);
  }

  /** Takes the room for up to `bytes` of memory, and returns how much that is. */
  async prepare(bytes: number): Promise<number> {
    this.plannedBytes = Math.max(0, Math.min(bytes, memoryBytesOf(this.held)));
    this.compression = await this.onDisk(() =>
      takeRoom(this.held, this.plannedBytes, this.draft.destination, this.options),
    );
    return this.plannedBytes;
  }

  /** Returns once the image is durable. All but its last segment may be freed by then. */
  write(): Promise<void> {
    return this.onDisk(() => this.writeImage());
  }

  private onDisk<T>(work: () => Promise<T>): Promise<T> {
    return withPruneHint(this.draft.destination.file?.path, work);
  }

  private async writeImage(): Promise<void> {
    const { hold, shared, target } = this.held;
    const { compression, meter } = this;
    const way = { compression, from: hold.from, pipe: this.options.pipe, pid: target.pid, signal: meter.signal };
    await using output = await ImageOutput.open(this.draft.destination, way);
    this.output = output;
    meter.enter('writing', this.plannedBytes);
    await this.writeOwn(output);
    if (shared) await this.writeShared(shared, output);
    meter.enter('syncing');
    await output.finish();
    meter.signal.throwIfAborted();
  }

  checkIntact(): void {
    this.output?.checkIntact();
  }

  async freeOwn(): Promise<void> {
    this.meter.enter('freeing');
    await this.freeLastOwn();
    const checkpoints = this.remainingBytes > 0 ? this.draft.record.checkpoints : undefined;
    const [{ file }, last] = [this.draft.destination, checkpoints?.at(-1)];
    this.draft.save({
      ...this.figures(),
      checkpoints,
      stamp: file && last && stampOf(file.fd, last),
      writer: undefined,
    });
    this.meter.enter('freeing');
  }

  /** Once every member is parked. Returns what stays of it. */
  async freeShared(): Promise<Left[]> {
    const { shared } = this.held;
    if (shared && !this.freesAsItGoes) this.lookForChange(shared);
    if (this.unfreed.shared) {
      this.checkIntact();
      await this.unfreed.shared.free();
      this.count();
      this.draft.save(this.figures());
      this.meter.enter('freeing');
    }
    return this.sharedLeft ? [this.sharedLeft] : [];
  }

  private async writeOwn(output: ImageOutput): Promise<void> {
    const { hold, shared } = this.held;
    const { tally } = this;
    const writeNext = await hold.saveThreads(output, this.meter, shared?.sharers);
    const last = this.freesAsItGoes
      ? await streamSegments(writeNext, output, {
          findMissingBytes: () => {
            if (this.memory.hasBegun) this.count(this.memory.measure());
            return tally.takesShared ? Number.POSITIVE_INFINITY : tally.wantedBytes - tally.freedBytes;
          },
          free: (segment, end) => this.freeOwnSegment(segment, { ...end, isCompressed: this.compression === 'zstd' }),
        })
      : await writeNext(this.plannedBytes < hold.memoryBytes ? this.plannedBytes : Number.POSITIVE_INFINITY);
    this.remainingBytes = last.end?.remainingBytes ?? 0;
    if (!this.freesAsItGoes || this.remainingBytes === 0) this.unfreed.own = last;
    if (last.end) await output.write(encodeEnd(hold.id, last.end));
  }

  /** Where it is freed as it goes, the other members are parked by now. */
  private async writeShared(shared: SharedDump, output: ImageOutput): Promise<void> {
    const { hold } = this.held;
    const { tally, meter } = this;
    if (this.freesAsItGoes) {
      await (await output.endSegment()).secured;
      meter.signal.throwIfAborted();
      await this.freeLastOwn();
      this.lookForChange(shared);
    }
    const writeNext = await shared.startPart(this.held, output, meter);
    const streams = this.freesAsItGoes && !this.sharedLeft;
    const last = streams
      ? await streamSegments(writeNext, output, {
          findMissingBytes: () => tally.wantedBytes - tally.freedBytes,
          free: (segment) => this.freeSharedSegment(segment),
        })
      : await writeNext(this.sharedLeft ? 0 : this.plannedBytes - hold.memoryBytes);
    const bytes = last.end?.remainingBytes ?? 0;
    if (!this.sharedLeft && (!streams || bytes === 0)) this.unfreed.shared = last;
    if (bytes > 0) this.sharedLeft ??= { bytes, stay: NOT_ASKED_FOR };
    if (last.end) await output.write(encodeEnd(hold.id, last.end));
  }

  private lookForChange(shared: SharedDump): void {
    const stay = shared.findChange();
    if (!stay) return;
    this.sharedLeft = { bytes: shared.pages.saveBytes, stay };
    this.unfreed.shared = undefined;
  }

  private async freeOwnSegment(segment: Segment, checkpoint: Checkpoint): Promise<void> {
    this.meter.signal.throwIfAborted();
    this.remainingBytes = checkpoint.remainingBytes;
    const checkpoints = this.checkpoint ? [this.checkpoint, checkpoint] : [checkpoint];
    const sizes = { imageBytes: checkpoint.fileBytes, memoryBytes: checkpoint.bytes };
    this.draft.save({ ...this.figures(segment.memoryBytes), ...sizes, checkpoints });
    this.checkpoint = checkpoint;
    await this.free(segment);
    this.count(this.memory.glance());
    this.meter.advance(0);
  }

  private async freeSharedSegment(segment: Segment): Promise<void> {
    this.meter.signal.throwIfAborted();
    this.draft.save({ ...this.figures(segment.memoryBytes), checkpoints: undefined });
    await segment.free();
    this.count();
    this.meter.advance(0);
  }

  private async freeLastOwn(): Promise<void> {
    const { own } = this.unfreed;
    this.unfreed.own = undefined;
    if (!own) return;
    await this.free(own);
    this.count(this.memory.measure());
  }

  private async free(segment: Segment): Promise<void> {
    this.memory.begin();
    this.draft.mayBeNeeded = true;
    await this.held.hold.park(segment);
    await segment.free();
  }

  private count(ownFreedBytes = this.ownFreedBytes): void {
    this.ownFreedBytes = ownFreedBytes;
    this.tally.freedBytes += this.freedBytes - this.countedBytes;
    this.countedBytes = this.freedBytes;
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
