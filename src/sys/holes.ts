// The holes of a sparse file.
import { constants } from 'node:os';
import { bind, bindChecked, koffi, systemError } from './libc.ts';

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const FALLOC_FL_KEEP_SIZE = 1;
const FALLOC_FL_PUNCH_HOLE_AND_KEEP_SIZE = 3;
const lseek = bind('long lseek(int, long, int)');
const fallocate = bindChecked('int fallocate(int, int, long, long)');

/** Everything but the holes. On tmpfs a swapped page is data, and one that was reserved and never touched is a hole. */
export function* listData(fd: number): Generator<readonly [start: number, end: number]> {
  for (let end = 0; ; ) {
    const start = Number(lseek()(fd, end, SEEK_DATA));
    if (start < 0 && koffi().errno() === constants.errno.ENXIO) return;
    end = start < 0 ? start : Number(lseek()(fd, start, SEEK_HOLE));
    if (end <= start) throw systemError('lseek');
    yield [start, end];
  }
}

export function punchHole(fd: number, start: number, end: number): void {
  fallocate(fd, FALLOC_FL_PUNCH_HOLE_AND_KEEP_SIZE, start, end - start);
}

/** Takes blocks for the file to grow into. Truncating it gives back those that it has not used. */
export function reserveBlocks(fd: number, start: number, end: number): void {
  fallocate(fd, FALLOC_FL_KEEP_SIZE, start, end - start);
}
