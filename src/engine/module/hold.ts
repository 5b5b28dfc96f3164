import { Failure } from '../../errors.ts';
import { decodeEnd } from '../../image/end.ts';
import { IMAGE_PAGE_BYTES } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import type { Checkpoint } from '../../store/record.ts';
import { boundImageBytes, recordBuffers } from '../copy-pages.ts';
import {
  cannotAddTo,
  type EarlierImage,
  type Hold,
  type HoldOptions,
  LeftToPtrace,
  type Observer,
  type SegmentWriter,
} from '../engine.ts';
import type { DumpFile } from './dump-file.ts';

export class ModuleHold implements Hold {
  readonly id: string;
  readonly maxImageBytes: number;
  readonly memoryBytes: number;

  static async take(file: DumpFile, { free }: HoldOptions): Promise<ModuleHold> {
    if (file.status().state !== 'held') throw new Failure('refused', 'it is already dumped');
    const hasSegments = await file.askForSegments();
    if (hasSegments || free === undefined) return new ModuleHold(file, hasSegments);
    throw new LeftToPtrace('refused', 'the loaded module is too old to dump in part', 'Install the present one.');
  }

  static async takeAgain(file: DumpFile, { checkpoints }: EarlierImage): Promise<ModuleHold> {
    const { state, neededPart } = file.status();
    if (state !== 'dumped' || !neededPart) throw cannotAddTo('has been restored or dumped meanwhile');
    const from = checkpoints.findLast(
      ({ pages, digest }) => pages === neededPart.pages && digest === neededPart.digest,
    );
    if (!from || !(await file.askForSegments())) throw cannotAddTo("its record doesn't say where its image ends");
    return new ModuleHold(file, true, from);
  }

  private constructor(
    private readonly file: DumpFile,
    private readonly hasSegments: boolean,
    readonly from?: Checkpoint,
  ) {
    const { id, imageBytes, memoryBytes } = file.status();
    this.id = id;
    this.memoryBytes = from?.remainingBytes ?? memoryBytes;
    this.maxImageBytes = from ? boundImageBytes(0, from.remainingBytes) : imageBytes;
  }

  /** The threads stay in the kernel, and the tables come with the first segment. */
  async saveThreads(sink: ByteSink, observer: Observer): Promise<SegmentWriter> {
    const { file } = this;
    let count = 0;
    let remainingBytes = this.memoryBytes;
    if (!this.hasSegments) {
      return async () => {
        await this.copyOut(sink, observer);
        return { memoryBytes: remainingBytes, free: () => file.tell('free') };
      };
    }
    return async (bytes) => {
      await file.tell(`next ${Math.ceil(Math.min(bytes, Number.MAX_SAFE_INTEGER))}`);
      await this.copyOut(sink, observer);
      await file.tell('end');
      const record = Buffer.alloc(IMAGE_PAGE_BYTES);
      if ((await file.read(record)) < record.length) throw new Error('expected an end record from the module');
      const end = decodeEnd(record);
      const memoryBytes = Math.max(0, remainingBytes - end.remainingBytes);
      remainingBytes = end.remainingBytes;
      const number = ++count;
      return { memoryBytes, end, free: () => file.tell(`free ${number}`) };
    };
  }

  /** The module has no command for this alone: its first `free` parks the process, within the same call. */
  async park(): Promise<void> {}

  [Symbol.asyncDispose](): Promise<void> {
    return this.file[Symbol.asyncDispose]();
  }

  private async copyOut(sink: ByteSink, observer: Observer): Promise<void> {
    await using ring = recordBuffers;
    for (;;) {
      const buffer = await ring.take();
      observer.signal.throwIfAborted();
      const count = await this.file.read(buffer);
      if (count === 0) break;
      ring.lend(sink.write(buffer.subarray(0, count)).then(() => observer.advance(count)));
    }
    await ring.drain();
  }
}
