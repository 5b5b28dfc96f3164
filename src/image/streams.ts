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
