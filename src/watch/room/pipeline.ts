// Which processes feed the command's input. A reader wakes no writer, so the command would wait for a dumped one for ever.
import { Descriptors } from '../../operations/wake/descriptors.ts';
import { listReadablePids } from '../../proc/locked-files.ts';
import { unlessGone } from '../../proc/read.ts';
import { readStat } from '../../proc/stat.ts';

interface Ends {
  /** Without those that it also writes to, as an event loop does. */
  readonly read: readonly string[];
  readonly written: readonly string[];
}

function readEnds(pid: number, tid = pid): Ends {
  using descriptors = unlessGone(() => new Descriptors(pid, tid));
  const list = (use: 'reading' | 'writing'): string[] =>
    descriptors
      ?.ofKinds(['pipe'])
      .flatMap((fd) => (descriptors.isOpenFor(fd, use) && descriptors.links.get(fd)) || []) ?? [];
  const written = list('writing');
  return { read: list('reading').filter((pipe) => !written.includes(pipe)), written };
}

export class Pipeline {
  /** The pipes that lead to the command. */
  private readonly pipes: Set<string>;

  /** The command inherits the descriptors of `caller`. A shell puts the earlier steps in the same process group. */
  constructor(caller: number) {
    this.pipes = new Set(readEnds(caller).read);
    if (this.pipes.size === 0) return;
    const group = readStat(caller)?.processGroup;
    const steps = listReadablePids().flatMap((pid) => (readStat(pid)?.processGroup === group ? readEnds(pid) : []));
    for (const pipe of this.pipes)
      for (const { read, written } of steps) if (written.includes(pipe)) for (const one of read) this.pipes.add(one);
  }

  isFedBy({ pid, tid }: { readonly pid: number; readonly tid: number }): boolean {
    return this.pipes.size > 0 && readEnds(pid, tid).written.some((pipe) => this.pipes.has(pipe));
  }
}
