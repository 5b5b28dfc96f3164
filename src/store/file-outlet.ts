import { fdatasync, fstatSync, ftruncateSync, write } from 'node:fs';
import { promisify } from 'node:util';
import { errorCode, Failure, toFailure } from '../errors.ts';
import { IMAGE_PAGE_BYTES } from '../image/format.ts';
import { roundUp } from '../proc/page.ts';
import { alignedCopy, awaitedLater, BufferRing, isAligned } from '../sys/buffers.ts';
import { formatBytes } from '../text/sizes.ts';
import { dropCache, setDirect } from './direct.ts';
import type { Outlet } from './outlet.ts';
import { WrittenSamples } from './written-samples.ts';

const STAGE_BYTES = 2 * 2 ** 20;
/** Whole pages up to this size, as an image starts and ends with, are not worth a stage. */
const SMALL_BYTES = 64 * 1024;
const SMALL_WRITES_AHEAD = 4;
/** Without direct I/O, at most this much of the image is in the page cache. */
const CACHE_BYTES = 32 * 2 ** 20;

const writeAsync = promisify(write);

export interface OpenFile {
  readonly fd: number;
  /** For messages. */
  readonly path: string;
  readonly roomBytes: number;
  /** The descriptor is the shell's: its flags are left alone, and its offset must advance. */
  readonly isInherited?: boolean;
  /** It is in the store, under a name that the user never typed. */
  readonly isPrivate?: boolean;
  syncName?(): Promise<void>;
}

/** Writes an empty regular file, with direct I/O where it can. The descriptor stays the caller's to close. */
export class FileOutlet implements Outlet {
  /** Bytes taken so far. */
  bytes = 0;
  private direct: boolean;
  /** Where the next write to the file goes. */
  private position = 0;
  private synced = 0;
  private readonly stages = new BufferRing(3, STAGE_BYTES);
  private stage?: Buffer;
  private readonly samples = new WrittenSamples();
  private finishedMs?: number;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly writes = new Set<Promise<void>>();

  constructor(private readonly file: OpenFile) {
    this.direct = !file.isInherited && setDirect(file.fd, true);
  }

  async write(bytes: Buffer): Promise<void> {
    const placed = this.turn.then(() => this.place(bytes));
    this.turn = placed;
    await (await placed).written;
  }

  async finish(): Promise<void> {
    const { fd, path, isPrivate = false } = this.file;
    await this.turn;
    this.flushStage();
    await Promise.all([this.stages.drain(), ...this.writes]);
    try {
      if (this.position > this.bytes) ftruncateSync(fd, this.bytes);
      await promisify(fdatasync)(fd);
      await this.file.syncName?.();
      dropCache(fd);
      const { mtimeMs } = fstatSync(fd);
      if (await this.samples.match(fd, isPrivate)) this.finishedMs = mtimeMs;
    } catch (error) {
      throw toFailure(error, path);
    }
    this.checkIntact();
  }

  /** Throws unless the file held the whole image when it was finished, and has been left alone since. */
  checkIntact(): void {
    const { size, nlink, mtimeMs } = fstatSync(this.file.fd);
    if (nlink > 0 && size === this.bytes && mtimeMs === this.finishedMs) return;
    throw new Failure('failed', `${this.file.path} was removed or changed while it was written`);
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.turn]);
    await Promise.allSettled(this.writes);
  }

  /** Gives the bytes their place in the file. Direct I/O takes only whole aligned pages, so others are gathered. */
  private async place(bytes: Buffer): Promise<{ written?: Promise<void> }> {
    if (this.bytes + bytes.length > this.file.roomBytes) {
      throw new Failure(
        'no-room',
        `${this.file.path} outgrew the ${formatBytes(this.file.roomBytes)} that its disk had free`,
      );
    }
    if (!this.stage && this.direct && bytes.length <= SMALL_BYTES && bytes.length % IMAGE_PAGE_BYTES === 0) {
      this.bytes += bytes.length;
      const written = this.start(alignedCopy(bytes));
      return this.writes.size > SMALL_WRITES_AHEAD ? { written } : {};
    }
    if (this.stage && this.bytes % IMAGE_PAGE_BYTES === 0 && isAligned(bytes)) this.flushStage();
    if (!this.stage && (!this.direct || isAligned(bytes))) {
      this.bytes += bytes.length;
      const written = this.start(bytes);
      if (!this.direct) await written;
      return { written };
    }
    for (let at = 0; at < bytes.length; ) {
      this.stage ??= await this.stages.take();
      const count = bytes.copy(this.stage, this.bytes - this.position, at);
      at += count;
      this.bytes += count;
      if (this.bytes - this.position < STAGE_BYTES) break;
      this.flushStage();
    }
    return {};
  }

  /** Pads to a whole page, which only the end of the file needs. */
  private flushStage(): void {
    if (!this.stage) return;
    const length = this.bytes - this.position;
    this.stages.lend(
      this.start(
        this.stage.fill(0, length, roundUp(length, IMAGE_PAGE_BYTES)).subarray(0, roundUp(length, IMAGE_PAGE_BYTES)),
      ),
    );
    this.stage = undefined;
  }

  private start(bytes: Buffer): Promise<void> {
    const written = this.writeAt(bytes, this.position).catch((error) => {
      throw toFailure(error, this.file.path);
    });
    this.position += bytes.length;
    this.writes.add(written);
    // A failed write stays in the set, so that `finish` fails too.
    awaitedLater(written.then(() => this.writes.delete(written)));
    return written;
  }

  private async writeAt(bytes: Buffer, position: number): Promise<void> {
    const { fd, isInherited } = this.file;
    for (let at = 0; at < bytes.length; ) {
      const wasDirect = this.direct;
      try {
        const { bytesWritten } = await writeAsync(fd, bytes, at, bytes.length - at, isInherited ? null : position + at);
        this.samples.add(bytes.subarray(at, at + bytesWritten), position + at);
        at += bytesWritten;
      } catch (error) {
        // Some file systems take the flag, and then refuse the write.
        if (errorCode(error) !== 'EINVAL' || !wasDirect || !setDirect(fd, false)) throw error;
        this.direct = false;
      }
    }
    if (this.direct || position - this.synced < CACHE_BYTES) return;
    this.synced = position;
    await promisify(fdatasync)(fd);
    dropCache(fd);
  }
}
