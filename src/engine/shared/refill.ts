// One object's pages on their way back.
import { fstatSync, readSync, writeSync } from 'node:fs';
import { intersect, type Range, RangeList, subtract, totalBytes } from '../../areas/ranges.ts';
import { errorCode, Failure } from '../../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageArea, MAX_RECORD_BYTES } from '../../image/format.ts';
import { listData } from '../../sys/holes.ts';
import { isZeroPage } from '../pages.ts';
import { keepToWholePages, punchWholePages } from './huge-pages.ts';
import { openThroughAny, type SharedObject } from './objects.ts';

export function writeToFile(object: SharedObject, offset: number, bytes: Buffer): void {
  using file = openThroughAny(object, 'write');
  const remedy =
    object.kind === 'file' ? 'See that its file system has room, or restore it as root.' : 'Restore it as root.';
  if (!file) throw new Failure('failed', `its shared memory (${object.name}) can't be written`, remedy);
  // A file that has been cut short since would have lost these pages anyway.
  const length = Math.min(bytes.length, fstatSync(file.fd).size - offset);
  try {
    for (let at = 0; at < length; ) at += writeSync(file.fd, bytes, at, length - at, offset + at);
  } catch (error) {
    throw errorCode(error) === 'ENOSPC'
      ? new Failure('no-room', `the file system of ${object.name} is full`, 'Make room in it first.')
      : error;
  }
}

export class Refill {
  /** A page that was there already had data that the image doesn't have. */
  isChanged = false;
  /** These are all offsets. */
  private readonly freed = new RangeList();
  private readonly present = new RangeList();
  private readonly written = new RangeList();

  /** `object` is undefined if it has gone with its last holder. `freed` is in the addresses of `area`, if it is known. */
  constructor(
    readonly area: ImageArea,
    readonly object: SharedObject | undefined,
    freed: readonly Range[] | undefined,
  ) {
    for (const [start, end] of freed ?? [[area.start, area.end]]) this.freed.add(start - area.start, end - area.start);
    using file = freed && object && openThroughAny(object, 'read');
    for (const range of file ? intersect([...this.freed], [...listData(file.fd)]) : []) this.present.add(...range);
  }

  /** Some of what was freed is there: after a dump or a restore that was killed, or because someone has touched it. */
  get isTouched(): boolean {
    return this.present.length > 0;
  }

  get missingBytes(): number {
    return this.object ? totalBytes(this.freed) - totalBytes(this.present) : 0;
  }

  wasFreed([start, end]: Range): boolean {
    const index = this.freed.findAbove(start);
    return this.freed.start(index) <= start && end <= this.freed.end(index);
  }

  /** Before each write. Offsets rise. */
  expect(offset: number, bytes: Buffer): void {
    this.written.add(offset, offset + bytes.length);
    this.compare(offset, bytes);
  }

  /** The image leaves out pages of zeros, so whatever has got into their place must be cleared. */
  clearRest(): void {
    const zeros = this.isTouched ? Buffer.alloc(MAX_RECORD_BYTES) : undefined;
    if (!zeros || !this.object) return;
    for (const [start, end] of subtract([...this.present], [...this.written])) {
      for (let at = start; at < end; at += zeros.length) {
        this.compare(at, zeros.subarray(0, end - at));
        writeToFile(this.object, at, zeros.subarray(0, end - at));
      }
    }
  }

  freeAgain(pageBytesOf: (object: SharedObject) => number): void {
    const { object, written } = this;
    using file = object && written.length > 0 ? openThroughAny(object, 'write') : undefined;
    if (!file || !object) return;
    const { size } = fstatSync(file.fd);
    for (const range of keepToWholePages(written, pageBytesOf(object), size)) punchWholePages(file.fd, range, size);
  }

  private compare(offset: number, bytes: Buffer): void {
    const isOverPresent = this.present.start(this.present.findAbove(offset)) < offset + bytes.length;
    using file = isOverPresent && !this.isChanged && this.object ? openThroughAny(this.object, 'read') : undefined;
    if (!file) return;
    const now = Buffer.alloc(bytes.length);
    readSync(file.fd, now, 0, now.length, offset);
    for (let at = 0; at < now.length; at += IMAGE_PAGE_BYTES) {
      const end = at + IMAGE_PAGE_BYTES;
      this.isChanged ||= !isZeroPage(now, at) && now.compare(bytes, at, end, at, end) !== 0;
    }
  }
}
