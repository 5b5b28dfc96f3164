import { Failure } from '../errors.ts';
import { decodeArea } from './area-entry.ts';
import { decodeEnd } from './end.ts';
import {
  damaged,
  END_AT,
  IMAGE_PAGE_BYTES,
  type ImageArea,
  type ImageHeader,
  type ImagePosition,
  type ImageTotals,
  MAX_ENGINE_BYTES,
  MAX_RECORD_BYTES,
  MAX_RUNS_PER_RECORD,
  MAX_TABLE_BYTES,
  PREFIX_BYTES,
  type Run,
} from './format.ts';
import { decodeHeader, startsImage } from './header.ts';
import { type RecordChain, recordLength } from './record.ts';
import type { ByteSource, Loan } from './streams.ts';

export interface PageRecord {
  readonly runs: readonly Run[];
  /** The caller's to dispose of. */
  readonly data: Loan;
}

/** As opposed to an image that is damaged, or of a later release. */
export class NotAnImage extends Failure {}

export function truncated(bytes: number): Failure {
  return new Failure('bad-image', `the image is cut short after ${bytes} bytes`);
}

/** How much of its image a partly dumped process needs. What follows may be torn, and is never looked at. */
export type NeededPart = Pick<ImagePosition, 'pages' | 'digest'>;
/** The same for its shared memory. */
export type NeededRecords = Pick<ImagePosition, 'records'>;

/** Reads one image and trusts none of it: `open`, `readTables`, `readPages` until it returns nothing, then `end`. */
export class ImageReader {
  /** The first page of the record that comes next. */
  private readonly ahead = Buffer.alloc(IMAGE_PAGE_BYTES);
  private hasAhead = false;
  /** Start and end of each area whose verdict is save. */
  private readonly saved: number[] = [];
  private savedAt = 0;
  private nextAddress = 0;
  private pages = 0;

  private constructor(
    private readonly source: ByteSource,
    private readonly chain: RecordChain,
    readonly header: ImageHeader,
    private readonly part?: NeededPart | NeededRecords,
  ) {}

  static async open(source: ByteSource, part?: NeededPart | NeededRecords): Promise<ImageReader> {
    const page = Buffer.alloc(IMAGE_PAGE_BYTES);
    const count = await source.read(page);
    if (count === 0) throw new NotAnImage('bad-image', 'the image is empty');
    if (!startsImage(page)) throw new NotAnImage('bad-image', 'this is not a dumptop image');
    if (count < IMAGE_PAGE_BYTES) throw truncated(count);
    const { header, chain } = decodeHeader(page);
    return new ImageReader(source, chain, header, part);
  }

  /** Reads all that comes before the pages. */
  async readTables(onArea?: (area: ImageArea) => void): Promise<{ engineData: Buffer; digest: number }> {
    const buffer = Buffer.allocUnsafeSlow(MAX_RECORD_BYTES);
    let areas = 0;
    let lastEnd = 0;
    while (areas < this.header.areaCount) {
      const { record, count } = await this.readTableRecord('AREA', buffer);
      areas += count;
      if (areas > this.header.areaCount) throw damaged('it has more areas than it claims');
      for (let index = 0, at = PREFIX_BYTES; index < count; index++) {
        const { area, next } = decodeArea(record, at);
        if (area.start < lastEnd) throw damaged('its areas are out of order');
        if (area.verdict.action === 'save') this.saved.push(area.start, area.end);
        onArea?.(area);
        lastEnd = area.end;
        at = next;
      }
    }
    const parts: Buffer[] = [];
    for (let bytes = 0; !this.hasNeededPart() && (await this.comesNext('ENGN')); ) {
      const { record, count } = await this.readTableRecord('ENGN', buffer);
      bytes += count;
      if (PREFIX_BYTES + count > record.length || bytes > MAX_ENGINE_BYTES)
        throw damaged("the engine's data is too long");
      parts.push(Buffer.from(record.subarray(PREFIX_BYTES, PREFIX_BYTES + count)));
    }
    return { engineData: Buffer.concat(parts), digest: this.chain.digest };
  }

  /** The next verified pages. Some may lie in `spare`, which holds MAX_RECORD_BYTES. */
  async readPages(spare: Buffer): Promise<PageRecord | undefined> {
    if (this.hasNeededPart() || (await this.comesNext('END.'))) return undefined;
    const { record, data, count } = await this.readRecord('PAGE', spare);
    if (count > MAX_RUNS_PER_RECORD) throw damaged(`a record claims ${count} runs`);
    const runs = Array.from({ length: count }, (_, index) => this.decodeRun(record, PREFIX_BYTES + 8 * index));
    const pages = runs.reduce((sum, run) => sum + run.pages, 0);
    if (pages * IMAGE_PAGE_BYTES !== data.length) throw damaged('the runs of a record do not match its length');
    this.pages += pages;
    if (this.pages > this.header.maxPages) throw damaged('it has more pages than it claims');
    if (this.part && 'pages' in this.part && this.pages > this.part.pages) throw damaged('it has been altered');
    return { runs, data };
  }

  async end(): Promise<ImageTotals> {
    const { digest, bytes } = this.chain;
    if (this.hasNeededPart()) return { pages: this.pages, bytes, digest, remainingBytes: 0 };
    const record = await this.readAhead();
    this.chain.verify(record);
    const end = decodeEnd(record);
    const matches =
      recordLength(record) === IMAGE_PAGE_BYTES &&
      record.toString('hex', END_AT.id, END_AT.pages) === this.header.id &&
      end.pages === this.pages &&
      end.bytes === bytes &&
      end.digest === digest;
    if (!matches) throw damaged('its end record does not match the rest');
    // A shared part may follow the process's own.
    if (!this.header.sharers && (await this.source.read(Buffer.alloc(1))) > 0) {
      throw damaged(`other data follows its end, at byte ${this.chain.bytes}`);
    }
    return { pages: this.pages, bytes: this.chain.bytes, digest, remainingBytes: end.remainingBytes };
  }

  private hasNeededPart(): boolean {
    const { part, pages, chain } = this;
    if (!part) return false;
    return 'records' in part ? chain.sequence === part.records : pages === part.pages && chain.digest === part.digest;
  }

  private async comesNext(tag: string): Promise<boolean> {
    return (await this.readAhead()).toString('latin1', 4, 8) === tag;
  }

  private async readAhead(): Promise<Buffer> {
    const count = this.hasAhead ? IMAGE_PAGE_BYTES : await this.source.read(this.ahead);
    if (count < IMAGE_PAGE_BYTES) throw truncated(this.chain.bytes + count);
    this.hasAhead = true;
    return this.ahead;
  }

  /** `record` is its first page, and `data` the rest. */
  private async readRecord(expected: string, spare: Buffer): Promise<{ record: Buffer; data: Loan; count: number }> {
    const length = recordLength(await this.readAhead());
    this.hasAhead = false;
    const record = spare.subarray(0, this.ahead.copy(spare));
    const data = await this.source.borrow(spare.subarray(IMAGE_PAGE_BYTES, length));
    if (IMAGE_PAGE_BYTES + data.length < length) throw truncated(this.chain.bytes + IMAGE_PAGE_BYTES + data.length);
    const { tag, count } = this.chain.verify(record, data.parts);
    if (tag !== expected || count === 0) throw damaged(`a ${expected} record is missing or empty`);
    return { record, data, count };
  }

  private async readTableRecord(tag: string, spare: Buffer): Promise<{ record: Buffer; count: number }> {
    if (this.chain.bytes > MAX_TABLE_BYTES) throw damaged('its tables are too long');
    const { record, data, count } = await this.readRecord(tag, spare);
    using rest = data;
    return { record: Buffer.concat([record, ...rest.parts]), count };
  }

  private decodeRun(record: Buffer, at: number): Run {
    const low = record.readUInt32LE(at);
    const pages = (low % IMAGE_PAGE_BYTES) + 1;
    const address = record.readUInt32LE(at + 4) * 2 ** 32 + (low - (pages - 1));
    const end = address + pages * IMAGE_PAGE_BYTES;
    while ((this.saved[this.savedAt + 1] ?? Number.POSITIVE_INFINITY) <= address) this.savedAt += 2;
    const [start = Number.POSITIVE_INFINITY, areaEnd = 0] = [this.saved[this.savedAt], this.saved[this.savedAt + 1]];
    if (address < this.nextAddress) throw damaged('its pages are out of order');
    if (address < start || end > areaEnd) throw damaged('it has pages outside its saved areas');
    this.nextAddress = end;
    return { address, pages };
  }
}

/** Reads one part of an image for its checks alone. Only an image with shared memory has two. */
export async function verifyImage(
  source: ByteSource,
  onArea?: (area: ImageArea) => void,
  onPages?: (record: PageRecord) => void,
  part?: NeededPart | NeededRecords,
): Promise<{ header: ImageHeader; totals: ImageTotals }> {
  const reader = await ImageReader.open(source, part);
  await reader.readTables(onArea);
  const buffer = Buffer.allocUnsafeSlow(MAX_RECORD_BYTES);
  for (let record = await reader.readPages(buffer); record; record = await reader.readPages(buffer)) {
    using _data = record.data;
    onPages?.(record);
  }
  return { header: reader.header, totals: await reader.end() };
}
