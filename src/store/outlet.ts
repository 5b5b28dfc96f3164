import type { ByteSink } from '../image/streams.ts';

/** A sink that ends somewhere real. */
export interface Outlet extends ByteSink {
  /** Returns only when the image is as safe as this outlet can make it. */
  finish(): Promise<void>;
  /** Ends whatever is in flight, and lets go of the outlet. It may follow `finish`, and never throws. */
  close(): Promise<void>;
}

export function tee(...outlets: Outlet[]): Outlet {
  // No outlet may still be using a buffer, or a descriptor, when the call ends.
  const each = async (act: (outlet: Outlet) => Promise<void>): Promise<void> => {
    for (const result of await Promise.allSettled(outlets.map(act)))
      if (result.status === 'rejected') throw result.reason;
  };
  return {
    write: (bytes) => each((outlet) => outlet.write(bytes)),
    finish: () => each((outlet) => outlet.finish()),
    close: () => each((outlet) => outlet.close()),
  };
}
