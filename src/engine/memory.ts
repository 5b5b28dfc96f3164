import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { errorCode, Failure } from '../errors.ts';
import type { Run } from '../image/format.ts';
import { PAGE_BYTES } from '../proc/page.ts';
import { addressOf, bind, type CFunction, callAsync } from '../sys/libc.ts';
import { writeU64 } from '../sys/u64.ts';

const IOVEC_BYTES = 16;
const readv = bind('long process_vm_readv(int, void *, long, void *, long, long)');
const writev = bind('long process_vm_writev(int, void *, long, void *, long, long)');
// Only a process that asks for five-level page tables has addresses that a number can't hold.
const MAX_SAFE_ADDRESS = Number.MAX_SAFE_INTEGER;

export class UnreachablePage extends Failure {
  constructor(
    verb: string,
    readonly address: number,
  ) {
    super('failed', `its page at 0x${address.toString(16)} can't be ${verb}`);
  }
}

/** The memory of another process, seen through one of its live threads. */
export class ProcessMemory implements Disposable {
  private readonly fd: number;

  constructor(
    private readonly tid: number,
    mode: 'r' | 'r+' = 'r',
  ) {
    this.fd = openSync(`/proc/${tid}/mem`, mode);
  }

  /** Reads whatever the protection is. */
  peek(address: number, into: Buffer): Buffer {
    this.move('read', address, into, (at) => readSync(this.fd, into, at, into.length - at, address + at));
    return into;
  }

  /** Writes whatever the protection is. Some kernels allow that only to the thread that traces the process. */
  poke(address: number, bytes: Buffer): void {
    this.move('written', address, bytes, (at) => writeSync(this.fd, bytes, at, bytes.length - at, address + at));
  }

  readRuns(runs: readonly Run[], data: Buffer): Promise<void> {
    return this.copy(readv(), runs, data, (address, part) => this.peek(address, part));
  }

  /** `poke` writes the pages that a plain write can't reach. */
  writeRuns(runs: readonly Run[], data: Buffer, poke = this.poke.bind(this)): Promise<void> {
    return this.copy(writev(), runs, data, poke);
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }

  private move(verb: string, address: number, bytes: Buffer, step: (at: number) => number): void {
    if (address + bytes.length > MAX_SAFE_ADDRESS) throw new UnreachablePage(verb, address);
    for (let at = 0; at < bytes.length; ) {
      let count: number;
      try {
        count = step(at);
      } catch (error) {
        throw errorCode(error) === 'EIO' ? new UnreachablePage(verb, address + at) : error;
      }
      if (count === 0) throw new Failure('not-found', 'it has ended');
      at += count;
    }
  }

  /** One copy on the thread pool. It stops at the first page whose protection forbids it; `force` does the rest. */
  private async copy(
    call: CFunction,
    runs: readonly Run[],
    data: Buffer,
    force: (address: number, part: Buffer) => void,
  ): Promise<void> {
    const vectors = Buffer.allocUnsafeSlow(IOVEC_BYTES * (1 + runs.length));
    let total = 0;
    for (const [index, { address, pages }] of runs.entries()) {
      writeU64(vectors, address, IOVEC_BYTES * (1 + index));
      writeU64(vectors, pages * PAGE_BYTES, IOVEC_BYTES * (1 + index) + 8);
      total += pages * PAGE_BYTES;
    }
    writeU64(vectors, addressOf(data), 0);
    writeU64(vectors, total, 8);
    const done = await callAsync(call, this.tid, vectors, 1, vectors.subarray(IOVEC_BYTES), runs.length, 0);
    let at = 0;
    for (const { address, pages } of done === total ? [] : runs) {
      const [from, end] = [Math.max(at, done), at + pages * PAGE_BYTES];
      if (from < end) force(address + from - at, data.subarray(from, end));
      at = end;
    }
  }
}
