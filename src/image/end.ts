// The record that ends an image.
import { readU64, writeU64 } from '../sys/u64.ts';
import { END_AT, IMAGE_PAGE_BYTES, type ImagePosition } from './format.ts';
import { RecordChain, sequenceOf } from './record.ts';

export interface ImageEnd extends ImagePosition {
  /** The memory that the dump has left for a later one to take. */
  readonly remainingBytes: number;
}

export function encodeEnd(id: string, end: ImageEnd): Buffer {
  const record = Buffer.alloc(IMAGE_PAGE_BYTES);
  record.write(id, END_AT.id, 'hex');
  writeU64(record, end.pages, END_AT.pages);
  writeU64(record, end.bytes, END_AT.bytes);
  record.writeUInt32LE(end.digest, END_AT.digest);
  writeU64(record, end.remainingBytes / IMAGE_PAGE_BYTES, END_AT.remainingPages);
  return new RecordChain(id, end).seal(record, 'END.', 0);
}

export function decodeEnd(record: Buffer): ImageEnd {
  return {
    records: sequenceOf(record),
    bytes: readU64(record, END_AT.bytes),
    pages: readU64(record, END_AT.pages),
    digest: record.readUInt32LE(END_AT.digest),
    remainingBytes: readU64(record, END_AT.remainingPages) * IMAGE_PAGE_BYTES,
  };
}
