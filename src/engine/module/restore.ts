import { Failure } from '../../errors.ts';
import { damaged, IMAGE_PAGE_BYTES, type ImageHeader, MAX_RECORD_BYTES } from '../../image/format.ts';
import { ImageReader, truncated } from '../../image/reader.ts';
import { type ByteSource, type Loan, sourceOfBytes } from '../../image/streams.ts';
import { BufferRing } from '../../sys/buffers.ts';
import type { Observer, PendingRestore } from '../engine.ts';
import type { DumpFile } from './dump-file.ts';

/** One is read while the module takes the other. */
const PIECES_IN_FLIGHT = 2;

export class ModuleRestore implements PendingRestore {
  readonly id: string;
  readonly memoryBytes: number;
  /** What must come from the image. Any page will do for the end record of a partial one, which may have none. */
  private readonly imageBytes: number;
  private readonly isPartial: boolean;
  /** All pages are back, and should go again if this restore ends early. */
  private isFilled = false;

  constructor(private readonly file: DumpFile) {
    const { state, id, imageBytes, memoryBytes, neededPart } = file.status();
    if (state !== 'dumped') throw new Failure('refused', 'it is not dumped');
    this.id = id;
    this.isPartial = neededPart !== undefined;
    this.imageBytes = imageBytes - (this.isPartial ? IMAGE_PAGE_BYTES : 0);
    this.memoryBytes = memoryBytes;
  }

  /** The module does the verifying. It gets no byte past the image's length, which it would take for a command. */
  async fill(source: ByteSource, observer: Observer, admit: (header: ImageHeader) => void): Promise<void> {
    const head = Buffer.alloc(IMAGE_PAGE_BYTES);
    const count = await source.read(head);
    admit((await ImageReader.open(sourceOfBytes(head.subarray(0, count)))).header);
    await this.file.write(head);
    await this.copyIn(source, observer);
    if (this.isPartial) await this.file.write(head.fill(0));
    this.isFilled = this.file.status().state === 'restored';
    if (!this.isFilled) throw damaged('it has no end record');
    // Reading on to the end also tells whether a command that gave the image succeeded.
    if (!this.isPartial && (await source.read(head)) > 0)
      throw damaged(`other data follows its end, at byte ${this.imageBytes}`);
  }

  resume(): Promise<void> {
    this.isFilled = false;
    return this.file.tell('resume');
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await using file = this.file;
    // If this fails it has ended, or closing lets it run, whole. The first failure is the one to report.
    if (this.isFilled) await file.tell('free').catch(() => {});
  }

  private async copyIn(source: ByteSource, observer: Observer): Promise<void> {
    const write = async (loan: Loan): Promise<void> => {
      using piece = loan;
      for (const part of piece.parts) await this.file.write(part);
      observer.advance(piece.length);
    };
    await using ring = new BufferRing(PIECES_IN_FLIGHT, MAX_RECORD_BYTES);
    let turn = Promise.resolve();
    for (let at = IMAGE_PAGE_BYTES; at < this.imageBytes; at += MAX_RECORD_BYTES) {
      const spare = (await ring.take()).subarray(0, this.imageBytes - at);
      const piece = await source.borrow(spare);
      observer.signal.throwIfAborted();
      if (piece.length < spare.length) throw truncated(at + piece.length);
      turn = turn.then(() => write(piece));
      ring.lend(turn);
    }
    await ring.drain();
  }
}
