import type { Segment, SegmentWriter } from '../../engine/engine.ts';
import { toFailure } from '../../errors.ts';
import { findTarget } from '../../proc/target.ts';
import type { DumpRecord } from '../../store/record.ts';
import { identifyLocalStore, Store } from '../../store/store.ts';
import { stampOf } from '../../store/verify-checkpoint.ts';
import { onBehalfOf } from '../failures.ts';
import { Meter, type OperationContext } from '../progress.ts';
import { removeAbandoned } from '../removal.ts';
import type { Compression } from './compression.ts';
import type { Destination } from './destination.ts';
import { ImageOutput } from './image-output.ts';
import { takeRoom } from './image-room.ts';
import type { DumpOptions } from './options.ts';
import { openPlace } from './place.ts';
import type { ImagePlan } from './plan.ts';
import { withPruneHint } from './prune-hint.ts';
import { OwnMemory, SharedMemory } from './sources.ts';

/** The image of one held process, and its record. Disposal removes both, unless the process has come to need them. */
export class Image implements AsyncDisposable {
  readonly own: OwnMemory;
  readonly shared?: SharedMemory;
  readonly meter: Meter;
  /** Only a file that dumptop has opened itself is known to be durable a part at a time, and can be read back. */
  readonly isOwnFile: boolean;
  compression: Compression = 'none';
  /** Set just before the process is parked. */
  mayBeNeeded: boolean;
  /** The process's own memory is out, and the record says so. */
  isComplete = false;
  /** Nothing that follows can undo the dump. */
  isKept = false;
  private output?: ImageOutput;

  static open(plan: ImagePlan, options: DumpOptions, context: OperationContext): Promise<Image> {
    return onBehalfOf(
      plan.target,
      context.signal,
      async () => new Image(plan, ...(await openPlace(plan, options, context)), options, context),
    );
  }

  private constructor(
    readonly plan: ImagePlan,
    readonly destination: Destination,
    public record: DumpRecord,
    private readonly options: DumpOptions,
    private readonly context: OperationContext,
  ) {
    const { target, hold, shared, amount, group } = plan;
    const { file, streamFd } = destination;
    this.mayBeNeeded = record.checkpoints !== undefined;
    this.isOwnFile = file?.isInherited === false && streamFd === undefined && options.pipe === undefined;
    this.own = new OwnMemory(target.pid, options.includeShared, amount, hold.from);
    this.shared = shared && new SharedMemory(shared, amount);
    this.meter = new Meter(context, target, amount);
    const { pid, startTicks } = findTarget(process.pid);
    this.save({ writer: { pid, startTicks } });
    if (group) this.record = { ...this.record, group };
  }

  /** The copy of a GPU's memory was in RAM only during the dump, and is no gain. */
  get freedBytes(): number {
    return Math.max(0, this.own.freedBytes - (this.plan.gpuBytes ?? 0)) + (this.shared?.freedBytes ?? 0);
  }

  /** So that a failure names the process, and says if pruning would make room. */
  step<T>(work: () => T | Promise<T>): Promise<T> {
    return onBehalfOf(this.plan.target, this.context.signal, () => withPruneHint(this.destination.file?.path, work));
  }

  async takeRoom(): Promise<void> {
    this.compression = await this.step(() => takeRoom(this.plan, this.destination, this.options));
  }

  async openOutput(): Promise<ImageOutput> {
    this.output = await ImageOutput.open(this, this.options, this.meter.signal);
    return this.output;
  }

  saveThreads(output: ImageOutput): Promise<SegmentWriter> {
    const { hold, shared, bytes } = this.plan;
    this.meter.enter('writing', bytes);
    return hold.saveThreads(output, this.meter, shared?.sharers);
  }

  park(durable: Segment): Promise<void> {
    this.own.beginCounting();
    this.mayBeNeeded = true;
    return this.plan.hold.park(durable);
  }

  checkIntact(): void {
    this.output?.checkIntact();
  }

  /** `comingBytes` are about to be freed. */
  saveFigures(changes: Partial<DumpRecord> = {}, comingBytes = 0): void {
    this.save({
      imageBytes: this.output?.imageBytes,
      memoryBytes: this.output?.plainBytes,
      freedBytes: (this.plan.earlier?.record.freedBytes ?? 0) + this.freedBytes + comingBytes,
      remainingBytes: this.own.remainingBytes || undefined,
      ...changes,
    });
  }

  complete(): void {
    const checkpoints = this.own.remainingBytes > 0 ? this.record.checkpoints : undefined;
    const [{ file }, last] = [this.destination, checkpoints?.at(-1)];
    this.saveFigures({ checkpoints, stamp: file && last && stampOf(file.fd, last), writer: undefined });
    this.isComplete = true;
  }

  /** A record is a convenience: a full store must not stop a dump to another disk. */
  save(changes: Partial<DumpRecord>): void {
    const record = { ...this.record, ...changes };
    this.record = record;
    try {
      using store = Store.create();
      this.record = { ...record, localStore: record.localStore ?? identifyLocalStore() };
      store.write(this.record);
    } catch (error) {
      if (record.writer || record.place === 'store') return;
      this.context.onWarning(
        `no record of ${record.pid} was kept (${toFailure(error).message}); name its image to restore it`,
      );
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using destination = this.destination;
    if (this.isKept) return;
    try {
      if (!removeAbandoned(this.record, destination.file, this.mayBeNeeded)) this.save({ writer: undefined });
    } catch {
      // `dumptop images --prune` clears what is left. The first failure is the one to report.
    }
  }
}
