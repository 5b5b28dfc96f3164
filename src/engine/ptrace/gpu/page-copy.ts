// A copy of some of a process's pages, which lasts only as long as dumptop does.
import { closeSync, constants, readSync, rmSync, writeFileSync } from 'node:fs';
import { type Range, totalBytes } from '../../../areas/ranges.ts';
import { Failure, toFailure } from '../../../errors.ts';
import { findTarget } from '../../../proc/target.ts';
import { readDiskRoom } from '../../../store/room.ts';
import { Store } from '../../../store/store.ts';
import { randomId } from '../../../sys/random.ts';
import { formatBytes } from '../../../text/sizes.ts';
import { Demand, findShortage } from '../../fit.ts';
import type { ProcessMemory } from '../../memory.ts';

export const PIECE_BYTES = 2 * 2 ** 20;

function* piecesOf(ranges: readonly Range[]): Generator<readonly [address: number, length: number]> {
  for (const [start, end] of ranges)
    for (let at = start; at < end; at += PIECE_BYTES) yield [at, Math.min(PIECE_BYTES, end - at)];
}

/** A file without a name. */
function openInStore(bytes: number): number {
  using store = Store.create();
  const { freeBytes, isInMemory } = readDiskRoom(store.folder.at(''));
  if (isInMemory || freeBytes < bytes)
    throw new Error(`it has ${formatBytes(isInMemory ? 0 : freeBytes)} of disk free`);
  const name = `${randomId()}.copy`;
  const fd = store.folder.open(name, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL);
  rmSync(store.folder.at(name), { force: true });
  return fd;
}

/** It is in RAM, or else in the store: the job that waits for it may be what has filled RAM. */
export class PageCopy implements Disposable {
  private readonly inRam: Buffer[] = [];
  private fd?: number;

  constructor(
    memory: ProcessMemory,
    private readonly ranges: readonly Range[],
  ) {
    const bytes = totalBytes(ranges);
    const demand = new Demand(findTarget(process.pid));
    const pool = findShortage(() => demand.atWorst(bytes))?.pool;
    if (!pool) {
      for (const [at, length] of piecesOf(ranges)) this.inRam.push(memory.peek(at, Buffer.allocUnsafeSlow(length)));
      return;
    }
    try {
      this.fd = openInStore(bytes);
      const piece = Buffer.allocUnsafeSlow(PIECE_BYTES);
      for (const [at, length] of piecesOf(ranges)) writeFileSync(this.fd, memory.peek(at, piece.subarray(0, length)));
    } catch (error) {
      this[Symbol.dispose]();
      throw new Failure(
        'no-room',
        `it takes ${formatBytes(bytes)} to be able to undo a failed return to its GPU; ${pool.name} has ${formatBytes(pool.roomBytes)} available, and the store can't take it (${toFailure(error).message})`,
        'Make room first. With --force it goes ahead without, and is lost if its GPU fills up at that moment.',
      );
    }
  }

  /** A piece is good until the next. */
  *read(): Generator<readonly [address: number, bytes: Buffer]> {
    const piece = Buffer.allocUnsafeSlow(PIECE_BYTES);
    let [index, position] = [0, 0];
    for (const [at, length] of piecesOf(this.ranges)) {
      if (this.fd !== undefined && readSync(this.fd, piece, 0, length, position) !== length)
        throw new Failure('failed', "a failed Restore can't be undone: the copy in the store is cut short");
      yield [at, this.inRam[index++] ?? piece.subarray(0, length)];
      position += length;
    }
  }

  [Symbol.dispose](): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }
}
