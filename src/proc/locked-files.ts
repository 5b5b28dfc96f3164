// The files of /proc that wait for their process's memory lock: cmdline, environ, maps, smaps and the like. A thread
// that is stuck on a hung disk can keep that lock for ever, and only SIGKILL ends a reader's wait. So another thread
// reads, and is left behind if it must be.
import { closeSync, openSync, readSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BackgroundRead } from '../sys/background-read.ts';
import { nowMs } from '../sys/clock.ts';
import { field, listPids, listThreads, readText, StuckProcess, unlessGone } from './read.ts';
import { readThreadStat } from './stat.ts';

/** A fork or a large munmap keeps the lock for a moment. A hung disk may stop many processes, so the rest get less. */
const PATIENCE = { firstMs: 200, nextMs: 2, renewedAfterMs: 1000 } as const;
/** For a read that the kernel may take long over, and that nothing else waits for. */
const SLOW_READ_MS = 10_000;
/** Which of these waits for the lock of exec depends on the kernel. Neither does so as it is opened. */
const EXEC_FILES = ['stat', 'wchan'];
const PIECE_BYTES = 64 * 1024;

/** The reads that were left behind, by the process or thread that they wait for. */
const leftBehind = new Set<{ id: number; name: string; fd: number; read: BackgroundRead }>();
let spare: BackgroundRead | undefined;
let directBuffer: Buffer | undefined;
let gaveUpAt = Number.NEGATIVE_INFINITY;
let isLimited = false;

/** For a command that only looks at processes. One that moves memory must wait for those that it works on. */
export function limitAllWaits(): void {
  isLimited = true;
}

/** Within `work`, a read that would wait long throws `StuckProcess`. */
export function withLimitedWaits<T>(work: () => T): T {
  const before = isLimited;
  isLimited = true;
  try {
    return work();
  } finally {
    isLimited = before;
  }
}

function forgetEnded(): void {
  for (const entry of leftBehind) if (entry.read.wait(0) && leftBehind.delete(entry)) closeSync(entry.fd);
}

/** Whether an earlier read still waits for this process, or for this file of it. */
export function isStuck(id: number, name?: string): boolean {
  forgetEnded();
  return [...leftBehind].some((entry) => entry.id === id && entry.name === (name ?? entry.name));
}

/** On a crowded machine, a read may be late only because its thread waits for a CPU. */
function isAnotherThreadBlocked(): boolean {
  forgetEnded();
  const blocked = listThreads(process.pid).filter((tid) => readThreadStat(process.pid, tid)?.state === 'D');
  return blocked.length > leftBehind.size;
}

/** One open file, read from its start. */
class LockedFile implements Disposable {
  private readonly fd: number;
  private readonly read: BackgroundRead | undefined;
  private position = 0;
  private isReading = false;

  constructor(
    private readonly id: number,
    private readonly name: string,
    limitsWaits: boolean,
  ) {
    if (limitsWaits && isStuck(id, EXEC_FILES.includes(name) ? name : undefined)) throw new StuckProcess();
    this.fd = openSync(`/proc/${id}/${name}`, 'r');
    if (!limitsWaits) return;
    this.read = spare ?? BackgroundRead.create();
    spare = undefined;
  }

  /** Empty at the end of the file, and good until the next piece. */
  next(length = PIECE_BYTES): Buffer {
    const read = this.start(length);
    if (!read) return this.readHere(length);
    const startedAt = nowMs();
    const patienceMs = startedAt - gaveUpAt > PATIENCE.renewedAfterMs ? PATIENCE.firstMs : PATIENCE.nextMs;
    while (!read.wait(patienceMs)) {
      const waitedMs = nowMs() - startedAt;
      const isLate = waitedMs > SLOW_READ_MS || (waitedMs >= patienceMs && isAnotherThreadBlocked());
      if (!isLate || read.wait(0)) continue;
      gaveUpAt = nowMs();
      throw new StuckProcess();
    }
    return this.take(read);
  }

  /** The same, while the event loop goes on. */
  async nextLater(): Promise<Buffer> {
    const read = this.start(PIECE_BYTES);
    if (!read) return this.readHere(PIECE_BYTES);
    const startedAt = nowMs();
    for (let isDone = read.wait(PATIENCE.nextMs); !isDone; isDone = read.wait(0)) {
      const waitedMs = nowMs() - startedAt;
      if (waitedMs > SLOW_READ_MS) throw new StuckProcess();
      await sleep(Math.min(waitedMs / 4, PATIENCE.firstMs));
      // A walk of a large process's page tables is slow too, so the lock is asked.
      if (waitedMs > PATIENCE.firstMs) withLimitedWaits(() => checkLock(this.id));
    }
    return this.take(read);
  }

  [Symbol.dispose](): void {
    const { id, name, fd, read } = this;
    if (read && this.isReading) leftBehind.add({ id, name, fd, read });
    else {
      spare ??= read;
      closeSync(fd);
    }
  }

  private start(length: number): BackgroundRead | undefined {
    this.isReading = this.read?.start(this.fd, this.position, length) ?? false;
    return this.isReading ? this.read : undefined;
  }

  private take(read: BackgroundRead): Buffer {
    this.isReading = false;
    const piece = read.take();
    this.position += piece.length;
    return piece;
  }

  private readHere(length: number): Buffer {
    directBuffer ??= Buffer.allocUnsafeSlow(PIECE_BYTES);
    const count = readSync(this.fd, directBuffer, 0, length, this.position);
    this.position += count;
    return directBuffer.subarray(0, count);
  }
}

/** A file as pieces of Latin-1. It throws the system's error if the process is gone or another user's. */
export function* readLockedPieces(id: number, name: string): Generator<string> {
  using file = new LockedFile(id, name, isLimited);
  for (let piece = file.next(); piece.length > 0; piece = file.next()) yield piece.toString('latin1');
}

/** As Latin-1, for a file that the kernel may take long over. It never waits for a stuck process. */
export async function readLockedLater(id: number, name: string): Promise<string> {
  withLimitedWaits(() => checkLock(id));
  using file = new LockedFile(id, name, true);
  let text = '';
  for (let piece = await file.nextLater(); piece.length > 0; piece = await file.nextLater()) {
    text += piece.toString('latin1');
  }
  return text;
}

/** Its arguments or its variables, with a NUL after each. Undefined if it is gone, another user's, or stuck. */
export function readStrings(id: number, name: 'cmdline' | 'environ'): string | undefined {
  return unlessGone(() => {
    using file = new LockedFile(id, name, true);
    // The kernel gives all that is asked for of these, so a short piece is the last.
    const pieces = [Buffer.from(file.next())];
    while (pieces.at(-1)?.length === PIECE_BYTES) pieces.push(Buffer.from(file.next()));
    return Buffer.concat(pieces).toString();
  });
}

function isFileStuck(id: number, name: string): boolean {
  try {
    using file = new LockedFile(id, name, true);
    file.next(8);
    return false;
  } catch (error) {
    return error instanceof StuckProcess;
  }
}

/** Where waits are limited, throws `StuckProcess` if the lock can't be had. It goes before a call that takes the lock. */
export function checkLock(id: number): void {
  // Unlike cmdline, pagemap touches none of the process's pages.
  if (isLimited && isFileStuck(id, 'pagemap')) throw new StuckProcess();
}

/**
 * Whether it keeps the lock of exec, which most of its files wait for. Its status doesn't, and shows where that may be so:
 * it has one thread, which waits for its old memory's lock or has no code yet.
 */
export function isStuckInExec(pid: number, status = readText(`/proc/${pid}/status`) ?? ''): boolean {
  const mayBe = field(status, 'State')?.startsWith('D') || field(status, 'VmExe') === '0 kB';
  return Boolean(mayBe) && field(status, 'Threads') === '1' && EXEC_FILES.some((name) => isFileStuck(pid, name));
}

/**
 * For a search of the whole machine, which one process that is stuck in exec would stop for ever. Such a process never
 * again runs in the memory that it had (fs/exec.c, exec_mmap).
 */
export function listReadablePids(): number[] {
  return listPids().filter((pid) => !isStuckInExec(pid));
}
