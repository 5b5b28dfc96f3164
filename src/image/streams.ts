import { release, share } from '../sys/pool.ts';

/** Where an image goes. */
export interface ByteSink {
  /**
   * Takes the next bytes. Call order is stream order, and several calls may be in flight.
   * The buffer belongs to the sink until the promise settles. Whole aligned pages are written without a copy.
   */
  write(bytes: Buffer): Promise<void>;
}

/** Bytes that stay good until disposal. */
export interface Loan extends Disposable {
  readonly parts: readonly Buffer[];
  readonly length: number;
}

/** Where an image comes from. One call at a time. */
export interface ByteSource {
  /** Fills `into` and returns its length, or less at the end of the stream. */
  read(into: Buffer): Promise<number>;
  /** Takes what `read(spare)` would, and copies into `spare` only what can't be lent from where it lies. */
  borrow(spare: Buffer): Promise<Loan>;
}

/** A stream in pieces. Each piece is good only until the next is asked for, unless it is shared (src/sys/pool.ts). */
export type Chunks = AsyncIterable<Buffer>;

/** Each keeps a whole chunk in memory, however small it is. */
const MAX_LENT_PARTS = 2;

export function sourceOf(chunks: Chunks): ByteSource & AsyncDisposable {
  const iterator = chunks[Symbol.asyncIterator]();
  let rest: Buffer = Buffer.alloc(0);

  /** At most `bytes`, and none only at the end of the stream. */
  const peek = async (bytes: number): Promise<Buffer> => {
    while (rest.length === 0) {
      const next = await iterator.next();
      if (next.done) break;
      rest = next.value;
    }
    return rest.subarray(0, bytes);
  };

  const read = async (into: Buffer): Promise<number> => {
    let filled = 0;
    while (filled < into.length) {
      const count = (await peek(into.length - filled)).copy(into, filled);
      if (count === 0) break;
      rest = rest.subarray(count);
      filled += count;
    }
    return filled;
  };

  const borrow = async (spare: Buffer): Promise<Loan> => {
    const lent: Buffer[] = [];
    let length = 0;
    while (length < spare.length && lent.length < MAX_LENT_PARTS) {
      const part = await peek(spare.length - length);
      if (part.length === 0 || !share(part)) break;
      lent.push(part);
      rest = rest.subarray(part.length);
      length += part.length;
    }
    const copied = spare.subarray(0, await read(spare.subarray(0, spare.length - length)));
    return {
      parts: copied.length > 0 ? [...lent, copied] : [...lent],
      length: length + copied.length,
      [Symbol.dispose]: () => lent.splice(0).forEach(release),
    };
  };

  return { read, borrow, [Symbol.asyncDispose]: async () => void (await iterator.return?.()) };
}

export function sourceOfBytes(bytes: Buffer): ByteSource {
  async function* whole(): Chunks {
    yield bytes;
  }
  return sourceOf(whole());
}

/** The first `bytes` of a stream, or fewer at its end, and the stream again from its start. */
export async function lookAhead(source: ByteSource, bytes: number): Promise<{ head: Buffer; whole: ByteSource }> {
  const buffer = Buffer.alloc(bytes);
  const head = buffer.subarray(0, await source.read(buffer));
  let unread = head;
  const read = async (into: Buffer): Promise<number> => {
    const count = unread.copy(into);
    unread = unread.subarray(count);
    return count < into.length ? count + (await source.read(into.subarray(count))) : count;
  };
  const borrow = async (spare: Buffer): Promise<Loan> => {
    if (unread.length === 0) return source.borrow(spare);
    const length = await read(spare);
    return { parts: [spare.subarray(0, length)], length, [Symbol.dispose]() {} };
  };
  return { head, whole: { read, borrow } };
}
