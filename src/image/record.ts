import { crc32 } from './crc.ts';
import { damaged, IMAGE_PAGE_BYTES, type ImagePosition, MAGIC, MAX_RECORD_BYTES, type Tag } from './format.ts';

const AT = { tag: 4, length: 8, crc: 12, sequence: 16, count: 20, id: 24 } as const;

function checksum(record: Buffer, rest: readonly Buffer[] = []): number {
  const parts = [record.subarray(0, AT.crc), record.subarray(AT.sequence), ...rest];
  return parts.reduce((value, part) => crc32(part, value), 0);
}

export function recordLength(firstPage: Buffer): number {
  const length = firstPage.readUInt32LE(AT.length);
  if (firstPage.toString('latin1', 0, AT.tag) !== MAGIC) throw damaged('a record does not start where it should');
  if (length === 0 || length % IMAGE_PAGE_BYTES !== 0 || length > MAX_RECORD_BYTES) {
    throw damaged(`a record claims a length of ${length} bytes`);
  }
  return length;
}

export const sequenceOf = (record: Buffer): number => record.readUInt32LE(AT.sequence);

/** The running state that joins the records of one image into a chain. */
export class RecordChain {
  digest: number;
  bytes: number;
  sequence: number;
  private readonly idPrefix: Buffer;

  constructor(id: string, from?: ImagePosition) {
    this.digest = from?.digest ?? 0;
    this.bytes = from?.bytes ?? 0;
    this.sequence = from?.records ?? 0;
    this.idPrefix = Buffer.from(id, 'hex').subarray(0, 8);
  }

  /** Fills in the first 32 bytes of a record whose other bytes are final. */
  seal(record: Buffer, tag: Tag, count: number): Buffer {
    record.write(MAGIC + tag, 'latin1');
    record.writeUInt32LE(record.length, AT.length);
    record.writeUInt32LE(this.sequence, AT.sequence);
    record.writeUInt32LE(count, AT.count);
    this.idPrefix.copy(record, AT.id);
    record.writeUInt32LE(checksum(record), AT.crc);
    this.advance(record);
    return record;
  }

  /** Checks that this is the next record, and whole. It may go on in `rest`. */
  verify(record: Buffer, rest: readonly Buffer[] = []): { tag: string; count: number } {
    const where = `the record at byte ${this.bytes}`;
    if (record.readUInt32LE(AT.crc) !== checksum(record, rest)) throw damaged(`${where} fails its checksum`);
    if (!this.idPrefix.equals(record.subarray(AT.id, AT.id + 8))) throw damaged(`${where} is from another dump`);
    if (record.readUInt32LE(AT.sequence) !== this.sequence) throw damaged(`${where} is out of order`);
    this.advance(record);
    return { tag: record.toString('latin1', AT.tag, AT.length), count: record.readUInt32LE(AT.count) };
  }

  private advance(record: Buffer): void {
    this.digest = crc32(record.subarray(AT.crc, AT.sequence), this.digest);
    this.bytes += record.readUInt32LE(AT.length);
    this.sequence++;
  }
}
