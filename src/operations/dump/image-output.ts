// The way from a plain image to its destination: counting, compression, and the file, stream or command.
import type { ByteSink } from '../../image/streams.ts';
import { paddingAfter, ZstdSink } from '../../image/zstd-sink.ts';
import { FileOutlet } from '../../store/file-outlet.ts';
import { type Outlet, tee } from '../../store/outlet.ts';
import type { Compression } from './compression.ts';
import type { Destination, Placement } from './destination.ts';
import type { Held } from './plan.ts';

interface Subject {
  readonly plan: Held;
  readonly destination: Destination;
  readonly compression: Compression;
}

export class ImageOutput implements ByteSink, AsyncDisposable {
  plainBytes: number;
  private sentBytes = 0;
  private readonly zstd?: ZstdSink;

  static async open(image: Subject, { pipe }: Placement, signal: AbortSignal): Promise<ImageOutput> {
    const { file, place, streamFd } = image.destination;
    const [{ pid }, { from }] = [image.plan.target, image.plan.hold];
    const fileOutlet =
      file &&
      new FileOutlet({
        ...file,
        roomBytes: file.room.freeBytes,
        isPrivate: place === 'store',
        startBytes: from?.fileBytes,
      });
    const ends: Outlet[] = fileOutlet ? [fileOutlet] : [];
    if (streamFd !== undefined)
      ends.push(new (await import('../../store/stream-outlet.ts')).StreamOutlet(streamFd, signal));
    const end = ends.length > 1 ? tee(...ends) : ends[0];
    const outlet =
      pipe === undefined ? end : (await import('../pipe-command.ts')).commandOutlet(pipe, pid, signal, end);
    return new ImageOutput(await (outlet as Outlet), fileOutlet, image);
  }

  private constructor(
    private readonly outlet: Outlet,
    private readonly file: FileOutlet | undefined,
    { compression, plan }: Subject,
  ) {
    this.plainBytes = plan.hold.from?.bytes ?? 0;
    this.zstd = compression === 'zstd' ? new ZstdSink({ write: (bytes) => this.send(bytes) }) : undefined;
  }

  get imageBytes(): number {
    return this.file?.bytes ?? this.sentBytes;
  }

  write(bytes: Buffer): Promise<void> {
    this.plainBytes += bytes.length;
    return this.zstd?.write(bytes) ?? this.send(bytes);
  }

  /** Ends a segment of a file on a whole page, so that what is durable is never written again. More may follow at once. */
  async endSegment(): Promise<{ fileBytes: number; secured: Promise<void> }> {
    if (!this.file) throw new Error('expected a file to end a segment in');
    if (this.zstd) await this.send(paddingAfter(this.file.bytes));
    return { fileBytes: this.file.bytes, secured: this.file.secure() };
  }

  /** Returns once the image is durable, and out of the page cache. */
  finish(): Promise<void> {
    return this.outlet.finish();
  }

  /** Throws if the image has been touched since it was finished. */
  checkIntact(): void {
    this.file?.checkIntact();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _zstd = this.zstd;
    await this.outlet.close();
  }

  private send(bytes: Buffer): Promise<void> {
    this.sentBytes += bytes.length;
    return this.outlet.write(bytes);
  }
}
