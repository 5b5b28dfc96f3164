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
  /** The bytes that it has already, which stay. */
  readonly startBytes?: number;
  syncName?(): Promise<void>;
}

/** Writes at the end of a regular file, with direct I/O where it can. The descriptor stays the caller's to close. */
export class FileOutlet implements Outlet {
  /** The file's length, with all that has been taken. */
  bytes: number;
  private direct: boolean;
  /** Where the next write to the file goes. */
  private position: number;
  private synced: number;
  /** The kernel tells of a failed write only once, so a sync that fails must fail all later ones. */
  private syncing: Promise<void> = Promise.resolve();
  private isNameSynced = false;
  private readonly stages = new BufferRing(3, STAGE_BYTES);
  private stage?: Buffer;
  private readonly samples = new WrittenSamples();
  private finishedMs?: number;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly writes = new Set<Promise<void>>();

  constructor(private readonly file: OpenFile) {
    this.bytes = this.position = this.synced = file.startBytes ?? 0;
    this.direct = !file.isInherited && setDirect(file.fd, true);
  }

  async write(bytes: Buffer): Promise<void> {
    const placed = this.turn.then(() => this.place(bytes));
    this.turn = placed;
    await (await placed).written;
  }

  /**
   * Resolves once all that has been taken is durable, and seen to be in the file. Every `write` must have returned, and
   * they must add up to whole pages. More may be written meanwhile.
   */
  async secure(): Promise<void> {
    const end = this.bytes;
    this.flushStage();
    await Promise.all(this.writes);
    await this.sync();
    if (!(await this.holds(end)) || fstatSync(this.file.fd).nlink === 0) throw this.changed();
  }

  async finish(): Promise<void> {
    const { fd, path, isInherited } = this.file;
    await this.turn;
    this.flushStage();
    await Promise.all([this.stages.drain(), ...this.writes]);
    try {
      // It cuts off the padding, and gives back the blocks that were reserved.
      if (!isInherited && fstatSync(fd).size === this.position) ftruncateSync(fd, this.bytes);
    } catch (error) {
      throw toFailure(error, path);
    }
    await this.sync();
    const { mtimeMs } = fstatSync(fd);
    if (await this.holds(this.bytes)) this.finishedMs = mtimeMs;
    this.checkIntact();
  }

  /** Throws unless the file held the whole image when it was finished, and has been left alone since. */
  checkIntact(): void {
    const { size, nlink, mtimeMs } = fstatSync(this.file.fd);
    if (nlink > 0 && size === this.bytes && mtimeMs === this.finishedMs) return;
    throw this.changed();
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.turn]);
    await Promise.allSettled(this.writes);
  }

  private changed(): Failure {
    return new Failure('failed', `${this.file.path} was removed or changed while it was written`);
  }

  private sync(): Promise<void> {
    const { fd, path } = this.file;
    this.syncing = this.syncing.then(async () => {
      try {
        await promisify(fdatasync)(fd);
        if (!this.isNameSynced) await this.file.syncName?.();
        this.isNameSynced = true;
        dropCache(fd);
      } catch (error) {
        throw toFailure(error, path);
      }
    });
    return this.syncing;
  }

  private holds(end: number): Promise<boolean> {
    const { fd, path, isPrivate = false } = this.file;
    return this.samples.match(fd, end, isPrivate).catch((error) => Promise.reject(toFailure(error, path)));
  }

  /** Gives the bytes their place in the file. Direct I/O takes only whole aligned pages, so others are gathered. */
  private async place(bytes: Buffer): Promise<{ written?: Promise<void> }> {
    if (this.bytes + bytes.length > (this.file.startBytes ?? 0) + this.file.roomBytes) {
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
    await this.sync();
  }
}
