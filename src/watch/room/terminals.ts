// Which processes show a terminal. One that is dumped takes with it the user's only way to see and stop the command.

import { Descriptors } from '../../operations/wake/descriptors.ts';
import { field } from '../../proc/read.ts';
import { readStat } from '../../proc/stat.ts';
import { ptsNumberOf } from '../../proc/surroundings.ts';
import type { Process } from '../../processes/process.ts';

/** The N of each /dev/pts/N that dumptop or one of its ancestors runs in. */
export function listOwnTerminals(): number[] {
  const numbers: number[] = [];
  for (let stat = readStat(process.pid); stat; stat = readStat(stat.ppid)) {
    const number = ptsNumberOf(stat.terminal);
    if (number !== undefined) numbers.push(number);
  }
  return numbers;
}

/** The N of each /dev/pts/N whose other end it holds, as a terminal emulator does. */
export function listShownTerminals({ pid, tid }: Process): number[] {
  using descriptors = new Descriptors(pid, tid);
  return descriptors
    .matching(/^\/dev\/(pts\/)?ptmx$/)
    .map(([fd]) => Number(field(descriptors.readInfo(fd), 'tty-index')));
}
