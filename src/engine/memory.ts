import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { cpu } from '../arch/index.ts';
import { type Range, subtract } from '../areas/ranges.ts';
import { errorCode, Failure } from '../errors.ts';
import { IMAGE_PAGE_BYTES, type Run } from '../image/format.ts';
import { servedCaller } from '../proc/caller.ts';
import { checkRightsAreKept } from '../proc/held-rights.ts';
import { checkLock } from '../proc/locked-files.ts';
import { readText } from '../proc/read.ts';
import { addressOf, bind, type CFunction, callAsync } from '../sys/libc.ts';
import { writeU64 } from '../sys/u64.ts';
import { sum } from '../text/figures.ts';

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

function findAreas(tid: number, rights: 'w' | 'wx'): Range[] {
  const lines = (readText(`/proc/${tid}/maps`) ?? '').matchAll(new RegExp(`^([0-9a-f]+)-([0-9a-f]+) .${rights}`, 'gm'));
  return Array.from(lines, ([, start = '', end = '']) => [Number.parseInt(start, 16), Number.parseInt(end, 16)]);
}

function vectorsOf(spans: ReadonlyArray<readonly [address: number, bytes: number]>): Buffer {
  const vectors = Buffer.allocUnsafeSlow(IOVEC_BYTES * spans.length);
  for (const [index, [address, bytes]] of spans.entries()) {
    writeU64(vectors, address, IOVEC_BYTES * index);
    writeU64(vectors, bytes, IOVEC_BYTES * index + 8);
  }
  return vectors;
}

/**
 * Pairs `parts` with their addresses, from byte `from` on. Runs that touch are joined, because a process may have tens of
 * thousands of small areas side by side, and each stretch costs a system call.
 */
export function* stretchesOf(
  runs: readonly Run[],
  parts: readonly Buffer[],
  from: number,
): Generator<[address: number, bytes: Buffer]> {
  const spans: Array<{ address: number; end: number }> = [];
  for (const { address, pages } of runs) {
    const last = spans.at(-1);
    if (last?.end === address) last.end += pages * IMAGE_PAGE_BYTES;
    else spans.push({ address, end: address + pages * IMAGE_PAGE_BYTES });
  }
  let skip = from;
  let span = spans.shift();
  for (let rest of parts) {
    while (span && rest.length > 0) {
      const length = Math.min(rest.length, span.end - span.address);
      if (skip < length) yield [span.address + skip, rest.subarray(skip, length)];
      skip = Math.max(skip - length, 0);
      rest = rest.subarray(length);
      span.address += length;
      if (span.address === span.end) span = spans.shift();
    }
  }
}

/** The memory of another process, seen through one of its live threads. */
export class ProcessMemory implements Disposable {
  private readonly fd: number;
  private writableCode?: readonly Range[];
  /**
   * The descriptor stays with the memory that it was opened on. The faster calls go by the thread's id, and so would
   * follow a job into a setuid program.
   */
  private mayGoById = !servedCaller();

  constructor(
    private readonly tid: number,
    mode: 'r' | 'r+' = 'r',
  ) {
    checkLock(tid);
    this.fd = openSync(`/proc/${tid}/mem`, mode);
  }

  /** Before writes that follow a call. That may have started a thread which nobody holds, and which can exec at any time. */
  keepToThisProgram(): void {
    this.mayGoById = false;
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

  /** Writes only where the process itself could. */
  writeIfWritable(address: number, bytes: Buffer): void {
    if (!this.mayGoById && subtract([[address, address + bytes.length]], findAreas(this.tid, 'w')).length > 0) return;
    this.write(address, Buffer.allocUnsafeSlow(bytes.length).fill(bytes));
  }

  /** To a writable area. Returns whether all of it could be written. `bytes` must lie outside the JavaScript heap. */
  write(address: number, bytes: Buffer): boolean {
    if (!this.mayGoById) return this.tryPoke(address, bytes);
    const local = vectorsOf([[addressOf(bytes), bytes.length]]);
    const isWritten = writev()(this.tid, local, 1, vectorsOf([[address, bytes.length]]), 1, 0) === bytes.length;
    if (isWritten && this.needsFlush(address, bytes.length)) this.poke(address, bytes);
    return isWritten;
  }

  async readRuns(runs: readonly Run[], data: Buffer): Promise<void> {
    await this.copy(readv(), runs, [data], (address, part) => this.peek(address, part));
    checkRightsAreKept(this.tid);
  }

  /** Slower than `readRuns`, which pins each page, and so gives the process a copy of any that it shares since fork. */
  peekRuns(runs: readonly Run[], data: Buffer): void {
    for (const [address, part] of stretchesOf(runs, [data], 0)) this.peek(address, part);
  }

  /** `poke` writes the pages that a plain write can't reach. */
  async writeRuns(runs: readonly Run[], parts: readonly Buffer[], poke = this.poke.bind(this)): Promise<void> {
    if (!runs.some(({ address, pages }) => this.needsFlush(address, pages * IMAGE_PAGE_BYTES)))
      return this.copy(writev(), runs, parts, poke);
    for (const [address, bytes] of stretchesOf(runs, parts, 0)) poke(address, bytes);
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }

  /**
   * The kernel brings the CPU's cache of instructions up to date when it maps a page as code, and after a write to
   * /proc/PID/mem. process_vm_writev has the page mapped first, and then writes to it.
   */
  private needsFlush(address: number, bytes: number): boolean {
    this.writableCode ??= cpu().mustFlushCode ? findAreas(this.tid, 'wx') : [];
    return this.writableCode.some(([start, end]) => start < address + bytes && address < end);
  }

  private tryPoke(address: number, bytes: Buffer): boolean {
    try {
      this.poke(address, bytes);
      return true;
    } catch (error) {
      if (error instanceof UnreachablePage) return false;
      throw error;
    }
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
    parts: readonly Buffer[],
    force: (address: number, part: Buffer) => void,
  ): Promise<void> {
    const local = vectorsOf(parts.map((part) => [addressOf(part), part.length]));
    const remote = vectorsOf(runs.map(({ address, pages }) => [address, pages * IMAGE_PAGE_BYTES]));
    const done = this.mayGoById ? await callAsync(call, this.tid, local, parts.length, remote, runs.length, 0) : 0;
    if (done === sum(runs, ({ pages }) => pages * IMAGE_PAGE_BYTES)) return;
    for (const [address, bytes] of stretchesOf(runs, parts, Math.max(done, 0))) force(address, bytes);
  }
}
