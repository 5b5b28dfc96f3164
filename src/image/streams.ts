/** Where an image goes. */
export interface ByteSink {
  /**
   * Takes the next bytes. Call order is stream order, and several calls may be in flight.
   * The buffer belongs to the sink until the promise settles. Whole aligned pages are written without a copy.
   */
  write(bytes: Buffer): Promise<void>;
}

/** Where an image comes from. */
export interface ByteSource {
  /** Fills `into` and returns its length, or less at the end of the stream. One call at a time. */
  read(into: Buffer): Promise<number>;
}

/** A stream in pieces. Each piece is good only until the next is asked for. */
export type Chunks = AsyncIterable<Buffer>;

export function sourceOf(chunks: Chunks): ByteSource & AsyncDisposable {
  const iterator = chunks[Symbol.asyncIterator]();
  let rest: Buffer = Buffer.alloc(0);
  return {
    async read(into) {
      let filled = 0;
      while (filled < into.length) {
        if (rest.length === 0) {
          const next = await iterator.next();
          if (next.done) break;
          rest = next.value;
        }
        const count = rest.copy(into, filled);
        rest = rest.subarray(count);
        filled += count;
      }
      return filled;
    },
    async [Symbol.asyncDispose]() {
      await iterator.return?.();
    },
  };
}
