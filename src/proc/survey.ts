// One reading of every process's stat for a whole command, and which processes have started since.
import { isStuckInExec, listReadablePids } from './locked-files.ts';
import { listPids, readText } from './read.ts';
import { readStat, type Stat } from './stat.ts';

/** After this many forks, a new survey is cheaper than a look at the newcomers each time. */
const MOST_FORKS = 256;

export interface Survey {
  /** As they were. Some may have ended since, and any may have called exec or lost its parent. */
  readonly stats: ReadonlyMap<number, Stat>;
  /** The processes that are not in `stats`, or that may have the PID of one that is. */
  readonly newPids: readonly number[];
}

interface Counters {
  /** It counts a fork when the new process shows in /proc, which is after that has taken its PID. */
  readonly forks: number;
  readonly lastPid: number;
}

let last: (Counters & Pick<Survey, 'stats'>) | undefined;

/** NaN for one that the kernel doesn't show. */
function readCounters(): Counters {
  const forks = Number(/^processes ([1-9]\d*)/m.exec(readText('/proc/stat') ?? '')?.[1]);
  return { forks, lastPid: Number.parseInt(readText('/proc/sys/kernel/ns_last_pid') ?? '', 10) };
}

/** Undefined if it is time for a new survey, as when the PIDs have wrapped around. */
function listNewPids(then: Counters & Pick<Survey, 'stats'>): number[] | undefined {
  const before = readCounters();
  if (before.forks === then.forks && before.lastPid === then.lastPid) return [];
  const pids = listPids();
  const { forks, lastPid } = readCounters();
  if (!(lastPid >= then.lastPid && forks - then.forks <= MOST_FORKS)) return undefined;
  const isNew = (pid: number): boolean => !then.stats.has(pid) || (pid > then.lastPid && pid <= lastPid);
  return pids.filter((pid) => isNew(pid) && !isStuckInExec(pid));
}

export function surveyProcesses(): Survey {
  const newPids = last && listNewPids(last);
  if (last && newPids) return { stats: last.stats, newPids };
  const counters = readCounters();
  const stats = listReadablePids().flatMap((pid) => readStat(pid) ?? []);
  last = { ...counters, stats: new Map(stats.map((stat) => [stat.pid, stat])) };
  return { stats: last.stats, newPids: [] };
}
