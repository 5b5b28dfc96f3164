import { addressOf, bind } from './libc.ts';

const ALIGNMENT = 4096;
const HUGE_PAGE_BYTES = 2 * 2 ** 20;
const MADV_HUGEPAGE = 14;
const madvise = bind('int madvise(long, size_t, int)');

/**
 * Memory that direct I/O accepts; `bytes` is a multiple of 4,096. It ends on a huge page where the kernel has them:
 * one 2 MiB segment goes to a virtual disk several times faster than 512 scattered ones.
 */
export function alignedBuffer(bytes: number): Buffer {
  const raw = Buffer.allocUnsafeSlow(bytes + HUGE_PAGE_BYTES);
  const address = addressOf(raw);
  const end = raw.length - ((address + raw.length) % HUGE_PAGE_BYTES);
  madvise()(address + end - bytes, bytes, MADV_HUGEPAGE);
  return raw.subarray(end - bytes, end);
}

export function alignedCopy(bytes: Buffer): Buffer {
  const raw = Buffer.allocUnsafeSlow(bytes.length + ALIGNMENT);
  const start = ALIGNMENT - (addressOf(raw) % ALIGNMENT);
  return raw.subarray(start, start + bytes.copy(raw, start));
}

export function isAligned(buffer: Buffer): boolean {
  return buffer.length % ALIGNMENT === 0 && addressOf(buffer) % ALIGNMENT === 0;
}

/** Marks a promise as one that is awaited later, so that an early rejection doesn't end the program. */
export function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** A few buffers used in turn, so that several jobs overlap in constant memory. Disposal waits for the jobs. */
export class BufferRing implements AsyncDisposable {
  private readonly buffers: Buffer[] = [];
  private readonly jobs: Promise<unknown>[] = [];
  private slot = -1;

  constructor(
    private readonly slots: number,
    private readonly bytes: number,
  ) {}

  /** The next buffer, once its last job has ended. Throws what that job threw. */
  async take(): Promise<Buffer> {
    this.slot = (this.slot + 1) % this.slots;
    await this.jobs[this.slot];
    const buffer = this.buffers[this.slot] ?? alignedBuffer(this.bytes);
    this.buffers[this.slot] = buffer;
    return buffer;
  }

  /** Gives the buffer last taken to a job. */
  lend(job: Promise<unknown>): void {
    this.jobs[this.slot] = awaitedLater(job);
  }

  async drain(): Promise<void> {
    await Promise.all(this.jobs);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(this.jobs.splice(0));
  }
}
