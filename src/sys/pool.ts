import { alignedBuffer } from './buffers.ts';

/** How many are using each pool's buffers. */
const users = new WeakMap<ArrayBufferLike, number>();

/** Aligned buffers that are used again once all who have a part of one have released it. */
export class BufferPool {
  private readonly buffers: Buffer[] = [];

  constructor(private readonly bytes: number) {}

  take(): Buffer {
    let buffer = this.buffers.find((each) => users.get(each.buffer) === 0);
    if (!buffer) {
      buffer = alignedBuffer(this.bytes);
      this.buffers.push(buffer);
    }
    users.set(buffer.buffer, 1);
    return buffer;
  }
}

/** Keeps a part of a buffer good until it is released. Returns false if it is from no pool. */
export function share(part: Buffer): boolean {
  const count = users.get(part.buffer);
  if (count) users.set(part.buffer, count + 1);
  return Boolean(count);
}

export function release(part: Buffer): void {
  const count = users.get(part.buffer);
  if (!count) throw new Error('expected a buffer that is in use');
  users.set(part.buffer, count - 1);
}
