import { basename, dirname } from 'node:path';
import type { EngineName, Hold, HoldOptions } from '../engine/engine.ts';
import { ProcessMemory } from '../engine/memory.ts';
import { pagesOf } from '../engine/pages.ts';
import { liveThreadOf, readPlan } from '../engine/plan.ts';
import type { SharedDump } from '../engine/shared/dump.ts';
import { Failure, toFailure } from '../errors.ts';
import type { ByteSink } from '../image/streams.ts';
import { ZstdSink } from '../image/zstd-sink.ts';
import { readMachine } from '../proc/machine.ts';
import { findTarget, type Target } from '../proc/target.ts';
import { FileOutlet } from '../store/file-outlet.ts';
import type { ImageFile } from '../store/image-file.ts';
import { type Outlet, tee } from '../store/outlet.ts';
import type { DumpRecord } from '../store/record.ts';
import { identifyLocalStore, imageName, Store } from '../store/store.ts';
import { formatBytes } from '../text/sizes.ts';
import {
  type CompressChoice,
  type Compression,
  chooseCompression,
  type Estimate,
  estimateImage,
  probeDisk,
  SMALL_IMAGE_BYTES,
} from './compression.ts';
import { type Destination, openDestination, type Placement } from './destination.ts';
import type { Meter, OperationContext } from './progress.ts';
import { removeAbandoned } from './removal.ts';

export interface DraftOptions extends Placement, HoldOptions {
  readonly compress: CompressChoice;
  readonly label?: string;
}

export interface Held {
  readonly target: Target;
  readonly engine: EngineName;
  readonly hold: Hold;
  /** The shared memory that its image carries for all who have it. */
  readonly shared?: SharedDump;
}

/** An image on its way to its place, and its record. Disposal removes both, unless the process has come to need them. */
export class Draft implements AsyncDisposable {
  record: DumpRecord;
  compression: Compression = 'none';
  /** Set just before the process is parked. */
  mayBeNeeded = false;
  private fileOutlet?: FileOutlet;

  private constructor(
    private readonly held: Held,
    private readonly destination: Destination,
    private readonly options: DraftOptions,
    private readonly context: OperationContext,
  ) {
    const { place, file } = destination;
    const { pid, startTicks } = findTarget(process.pid);
    this.record = {
      ...held.target,
      ...readMachine(),
      id: held.hold.id,
      engine: held.engine,
      createdMs: Date.now(),
      place,
      path: place === 'store' && file ? basename(file.path) : file?.path,
      command: options.pipe,
      label: options.label,
      sharers: held.shared?.sharers,
      writer: { pid, startTicks },
    };
  }

  static async open(held: Held, options: DraftOptions, context: OperationContext): Promise<Draft> {
    const destination = await openDestination(
      options,
      held.target.pid,
      imageName({ ...held.target, id: held.hold.id }),
    );
    const draft = new Draft(held, destination, options, context);
    draft.save(draft.record);
    return draft;
  }

  get path(): string | undefined {
    return this.destination.file?.path;
  }

  /** Returns once the image is durable, and out of the page cache. */
  async write(meter: Meter): Promise<void> {
    const { hold, shared, target } = this.held;
    this.compression = await this.settleCompression();
    const outlet = await this.openOutlet();
    const sizes = { plain: 0, sent: 0 };
    const counting = (key: keyof typeof sizes, sink: ByteSink): ByteSink => ({
      write(bytes) {
        sizes[key] += bytes.length;
        return sink.write(bytes);
      },
    });
    try {
      using zstd = this.compression === 'zstd' ? new ZstdSink(counting('sent', outlet)) : undefined;
      const sink = counting('plain', zstd ?? counting('sent', outlet));
      meter.enter('writing', (hold.plan?.saveBytes ?? hold.maxImageBytes) + (shared?.pages.saveBytes ?? 0));
      await shared?.writePart({ ...target, id: hold.id }, sink, meter);
      await hold.writeImage(sink, meter);
      meter.enter('syncing');
      await outlet.finish();
    } finally {
      await outlet.close();
    }
    this.record = { ...this.record, imageBytes: this.fileOutlet?.bytes ?? sizes.sent, memoryBytes: sizes.plain };
  }

  /** Throws if the image has been touched since it was written. */
  checkIntact(): void {
    this.fileOutlet?.checkIntact();
  }

  complete(freedBytes: number): void {
    this.save({ ...this.record, writer: undefined, freedBytes });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using destination = this.destination;
    if (!this.record.writer) return;
    try {
      removeAbandoned(this.record, destination.file, this.mayBeNeeded);
    } catch {
      // `dumptop images --prune` clears what is left. The first failure is the one to report.
    }
  }

  /** A record is a convenience: a full store must not stop a dump to another disk. */
  private save(record: DumpRecord): void {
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

  private async settleCompression(): Promise<Compression> {
    const { file, streamFd } = this.destination;
    const { compress, pipe, force } = this.options;
    const maxBytes = this.held.hold.maxImageBytes + (this.held.shared?.maxPartBytes ?? 0);
    const chosen = compress === 'auto' ? 'none' : compress;
    if (!file) return chosen;
    if (file.room.isInMemory && !force) throw this.inMemory(file);
    // Whoever reads a stream expects the plain image, unless they asked otherwise.
    const isAuto = compress === 'auto' && pipe === undefined && streamFd === undefined && !file.isInherited;
    const fits = maxBytes <= file.room.freeBytes;
    if (pipe !== undefined || (fits && !(isAuto && maxBytes >= SMALL_IMAGE_BYTES))) return chosen;
    const estimate = await this.estimate(maxBytes);
    const compression = isAuto ? chooseCompression(estimate, file.room.freeBytes, () => probeDisk(file.fd)) : chosen;
    const neededBytes = compression === 'zstd' ? estimate.zstdBytes : estimate.plainBytes;
    if (neededBytes > file.room.freeBytes) throw this.noRoom(file, neededBytes);
    return compression;
  }

  /** From the larger of the image's parts. */
  private async estimate(maxBytes: number): Promise<Estimate> {
    const { hold, shared, target } = this.held;
    const tid = liveThreadOf(target);
    using memory = new ProcessMemory(tid);
    const own = pagesOf(hold.plan ?? readPlan(tid, this.options), target.pid, memory);
    return await estimateImage(shared && shared.pages.saveBytes > own.saveBytes ? shared.pages : own, maxBytes);
  }

  private async openOutlet(): Promise<Outlet> {
    const { file, place, streamFd } = this.destination;
    const { signal } = this.context;
    this.fileOutlet = file && new FileOutlet({ ...file, roomBytes: file.room.freeBytes, isPrivate: place === 'store' });
    const ends: Outlet[] = this.fileOutlet ? [this.fileOutlet] : [];
    if (streamFd !== undefined)
      ends.push(new (await import('../store/stream-outlet.ts')).StreamOutlet(streamFd, signal));
    const end = ends.length > 1 ? tee(...ends) : ends[0];
    if (this.options.pipe === undefined) return end as Outlet;
    const { commandOutlet } = await import('./pipe-command.ts');
    return commandOutlet(this.options.pipe, this.record.pid, signal, end);
  }

  private inMemory(file: ImageFile): Failure {
    return new Failure(
      'refused',
      `${dirname(file.path)} is ${file.room.memoryKind}, so an image there stays in memory and frees nothing`,
      'Choose another place with --output, or add --force.',
    );
  }

  private noRoom(file: ImageFile, neededBytes: number): Failure {
    return new Failure(
      'no-room',
      `${dirname(file.path)} has ${formatBytes(file.room.freeBytes)} free and the image needs ${formatBytes(neededBytes)}`,
      this.destination.streamFd === undefined
        ? 'Choose another place with --output.'
        : 'An image sent down a pipe has a spare copy there. Use --pipe, which needs none.',
    );
  }
}
