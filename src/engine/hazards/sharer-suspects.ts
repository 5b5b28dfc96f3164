// Which processes could share an address space with a held one, without a look at every process for each.
//
// Two processes come to share one only by the clone that makes one of them. So two that were both there at a survey
// either shared it then, and showed the same start of the stack, or never will.
import { listPids, readText } from '../../proc/read.ts';
import { readStat } from '../../proc/stat.ts';

/** Past this many new PIDs, a new survey is cheaper than looking at those for each process. */
const MOST_NEW_PIDS = 256;

interface Survey {
  readonly lastPid: number;
  /** By PID. It is 0 for a process that this user may not compare, or whose main thread has no address space. */
  readonly stackStarts: ReadonlyMap<number, number>;
  readonly byStackStart: ReadonlyMap<number, readonly number[]>;
  /** Their main threads have no address space, and their other threads may. */
  readonly unknown: readonly number[];
}

/** The last PID that the kernel gave out, or NaN. */
const readLastPid = (): number => Number.parseInt(readText('/proc/sys/kernel/ns_last_pid') ?? '', 10);

function takeSurvey(): Survey {
  const lastPid = readLastPid();
  const stats = listPids().flatMap((pid) => readStat(pid) ?? []);
  const byStackStart = new Map<number, number[]>();
  for (const { pid, stackStart } of stats)
    if (!byStackStart.get(stackStart)?.push(pid)) byStackStart.set(stackStart, [pid]);
  const unknown = stats.filter(({ stackStart, threads }) => stackStart === 0 && threads > 1).map(({ pid }) => pid);
  return {
    lastPid,
    stackStarts: new Map(stats.map(({ pid, stackStart }) => [pid, stackStart])),
    byStackStart,
    unknown,
  };
}

export class SharerSuspects {
  private survey?: Survey;

  /** For a held process. Undefined where any process may be one. */
  list(pid: number, tid: number): number[] | undefined {
    const stackStart = readStat(tid)?.stackStart;
    if (!stackStart || Number.isNaN(readLastPid())) return undefined;
    this.survey ??= takeSurvey();
    const { lastPid, stackStarts, byStackStart, unknown } = this.survey;
    const pids = listPids();
    const newLastPid = readLastPid();
    // The PIDs have wrapped around, or the process has started or called exec since.
    const isOutdated = !(newLastPid >= lastPid) || stackStarts.get(pid) !== stackStart;
    if (isOutdated || newLastPid - lastPid > MOST_NEW_PIDS) this.survey = undefined;
    if (isOutdated) return undefined;
    const isNew = (other: number): boolean => !stackStarts.has(other) || (other > lastPid && other <= newLastPid);
    return [...(byStackStart.get(stackStart) ?? []), ...unknown, ...pids.filter(isNew)];
  }
}
