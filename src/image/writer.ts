import { Failure } from '../errors.ts';
import { roundUp } from '../proc/page.ts';
import { writeU64 } from '../sys/u64.ts';
import { encodeArea, MAX_ENTRY_BYTES } from './area-entry.ts';
import { encodeEnd } from './end.ts';
import {
  IMAGE_PAGE_BYTES,
  type ImageArea,
  type ImageHeader,
  type ImagePosition,
  MAX_AREAS,
  MAX_ENGINE_BYTES,
  MAX_TABLE_BYTES,
  PREFIX_BYTES,
  type Run,
} from './format.ts';
import { encodeHeader } from './header.ts';
import { RecordChain } from './record.ts';
import type { ByteSink } from './streams.ts';

const TABLE_RECORD_BYTES = 256 * 1024;

/** Writes one image: `writeTables`, any number of `writePages`, then `end`. */
export class ImageWriter {
  private readonly chain: RecordChain;
  private pages: number;

  /** With `from`, it adds pages to an image that has its tables. */
  constructor(
    private readonly sink: ByteSink,
    readonly header: ImageHeader,
    from?: ImagePosition,
  ) {
    this.chain = new RecordChain(header.id, from);
    this.pages = from?.pages ?? 0;
  }

  get position(): ImagePosition {
    const { sequence, bytes, digest } = this.chain;
    return { records: sequence, bytes, pages: this.pages, digest };
  }

  /** Writes all that comes before the pages, and returns its digest. */
  async writeTables(areas: Iterable<ImageArea>, engineData: Buffer): Promise<number> {
    await this.sink.write(this.chain.seal(encodeHeader(this.header), 'HEAD', 0));
    await this.writeAreas(areas);
    for (let at = 0; at < engineData.length; at += TABLE_RECORD_BYTES) {
      const part = engineData.subarray(at, at + TABLE_RECORD_BYTES);
      const record = Buffer.alloc(roundUp(PREFIX_BYTES + part.length, IMAGE_PAGE_BYTES));
      part.copy(record, PREFIX_BYTES);
      await this.sink.write(this.chain.seal(record, 'ENGN', part.length));
    }
    // An image that the reader would refuse must never be the only copy.
    if (
      this.header.areaCount > MAX_AREAS ||
      engineData.length > MAX_ENGINE_BYTES ||
      this.chain.bytes > MAX_TABLE_BYTES
    ) {
      throw new Failure('refused', 'it has more areas, threads or ranges than an image can describe');
    }
    return this.chain.digest;
  }

  /** `buffer` holds the pages of `runs` from its second page on. Its first page is overwritten. */
  writePages(buffer: Buffer, runs: readonly Run[]): Promise<void> {
    buffer.fill(0, 0, IMAGE_PAGE_BYTES);
    let pages = 0;
    for (const [index, run] of runs.entries()) {
      writeU64(buffer, run.address, PREFIX_BYTES + 8 * index);
      const low = PREFIX_BYTES + 8 * index;
      buffer.writeUInt16LE(buffer.readUInt16LE(low) | (run.pages - 1), low);
      pages += run.pages;
    }
    this.pages += pages;
    return this.sink.write(this.chain.seal(buffer.subarray(0, (1 + pages) * IMAGE_PAGE_BYTES), 'PAGE', runs.length));
  }

  end(): Promise<void> {
    return this.sink.write(encodeEnd(this.header.id, { ...this.position, remainingBytes: 0 }));
  }

  private async writeAreas(areas: Iterable<ImageArea>): Promise<void> {
    const record = Buffer.alloc(TABLE_RECORD_BYTES);
    let at = PREFIX_BYTES;
    let count = 0;
    const flush = async (): Promise<void> => {
      await this.sink.write(this.chain.seal(record.subarray(0, roundUp(at, IMAGE_PAGE_BYTES)), 'AREA', count));
      record.fill(0);
      at = PREFIX_BYTES;
      count = 0;
    };
    for (const area of areas) {
      if (at + MAX_ENTRY_BYTES > record.length) await flush();
      at = encodeArea(area, record, at);
      count++;
    }
    await flush();
  }
}
