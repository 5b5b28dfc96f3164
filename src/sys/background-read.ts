// A read on a thread of the C library's own, by POSIX AIO. Unlike one on Node's thread pool, it can be waited for
// without the event loop, takes no thread from other work, and doesn't keep the process from ending.
import { addressOf, type CFunction, koffi, lazily, systemError } from './libc.ts';
import { writeU64 } from './u64.ts';

/** `struct aiocb`, which glibc and musl lay out alike. */
const AIOCB = { bytes: 168, fd: 0, buffer: 16, length: 24, notify: 44, offset: 128 } as const;
const SIGEV_NONE = 1;
const EINPROGRESS = 115;
/** `struct aioinit`. By itself glibc has 20 threads at most, and ends each after a second's rest. */
const TUNING = Int32Array.of(4096, 64, 0, 0, 0, 0, 120, 0);

type Calls = Record<'read' | 'suspend' | 'error' | 'result', CFunction>;

function bindFrom(path: string | null): Calls {
  const library = koffi().load(path);
  const bind = (prototype: string): CFunction => library.func(prototype) as unknown as CFunction;
  const calls = {
    read: bind('int aio_read(void *)'),
    suspend: bind('int aio_suspend(void *, int, void *)'),
    error: bind('int aio_error(void *)'),
    result: bind('long aio_return(void *)'),
  };
  try {
    bind('void aio_init(void *)')(TUNING);
  } catch {
    // musl has no limit to raise.
  }
  return calls;
}

const findCalls = lazily((): Calls | false => {
  // Before glibc 2.34 they are in a library of their own.
  for (const path of [null, 'librt.so.1']) {
    try {
      return bindFrom(path);
    } catch {}
  }
  return false;
});

/** One read at a time. While one is under way, this object must be kept and its descriptor must stay open. */
export class BackgroundRead {
  readonly buffer = Buffer.allocUnsafeSlow(64 * 1024);
  private readonly request = Buffer.allocUnsafeSlow(AIOCB.bytes).fill(0);
  private readonly list = Buffer.alloc(8);
  private readonly timeout = Buffer.alloc(16);

  static create(): BackgroundRead | undefined {
    const calls = findCalls();
    return calls ? new BackgroundRead(calls) : undefined;
  }

  private constructor(private readonly calls: Calls) {
    writeU64(this.request, addressOf(this.buffer), AIOCB.buffer);
    this.request.writeInt32LE(SIGEV_NONE, AIOCB.notify);
    writeU64(this.list, addressOf(this.request), 0);
  }

  /** False if there is no thread to be had. */
  start(fd: number, position: number, length: number): boolean {
    this.request.writeInt32LE(fd, AIOCB.fd);
    writeU64(this.request, Math.min(length, this.buffer.length), AIOCB.length);
    writeU64(this.request, position, AIOCB.offset);
    return this.calls.read(this.request) === 0;
  }

  /** Whether it has ended, after a wait of less than a second. */
  wait(ms: number): boolean {
    writeU64(this.timeout, Math.round(ms * 1e6), 8);
    if (ms > 0) this.calls.suspend(this.list, 1, this.timeout);
    return this.calls.error(this.request) !== EINPROGRESS;
  }

  /** Once it has ended: the bytes, which are good until the next read. */
  take(): Buffer {
    const errno = this.calls.error(this.request);
    const count = this.calls.result(this.request);
    if (errno !== 0) throw systemError('read', errno);
    return this.buffer.subarray(0, count);
  }
}
