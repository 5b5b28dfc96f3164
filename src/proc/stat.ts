import { listThreads, readText } from './read.ts';

const PF_FORKNOEXEC = 0x40;
const PF_KTHREAD = 0x200000;
/** USER_HZ is 100 on every CPU that Node runs on. */
export const TICK_MS = 10;

export interface Stat {
  readonly pid: number;
  readonly name: string;
  readonly state: string;
  readonly ppid: number;
  readonly session: number;
  readonly hasTerminal: boolean;
  /** The device number of its controlling terminal, or 0. */
  readonly terminal: number;
  readonly processGroup: number;
  /** What is typed at its terminal goes to its process group. */
  readonly isInForeground: boolean;
  readonly isKernelThread: boolean;
  /** It has called exec since it was forked. Only the main thread's stat says so. */
  readonly hasExeced: boolean;
  /** User and system time together. */
  readonly cpuTicks: number;
  readonly threads: number;
  readonly startTicks: number;
  readonly virtualBytes: number;
  readonly rssPages: number;
  readonly stackStart: number;
  /** Where argv and environ lie; 0 when they are hidden from this user. */
  readonly argStart: number;
  readonly argEnd: number;
  readonly envStart: number;
  readonly envEnd: number;
}

/** `740 (x) R 9 (y) S 1 740 …`: the name may hold anything, so the fields start after the last parenthesis. */
export function parseStat(text: string): Stat | undefined {
  const close = text.lastIndexOf(')');
  if (close < 0) return undefined;
  const rest = text.slice(close + 2).split(' ');
  // Numbered as in proc_pid_stat(5).
  const at = (number: number): number => Number(rest[number - 3] ?? 0);
  return {
    pid: Number.parseInt(text, 10),
    name: text.slice(text.indexOf('(') + 1, close),
    state: rest[0] ?? '?',
    ppid: at(4),
    session: at(6),
    hasTerminal: at(7) !== 0,
    terminal: at(7),
    processGroup: at(5),
    isInForeground: at(8) > 0 && at(5) === at(8),
    isKernelThread: (at(9) & PF_KTHREAD) !== 0,
    hasExeced: (at(9) & PF_FORKNOEXEC) === 0,
    cpuTicks: at(14) + at(15),
    threads: at(20),
    startTicks: at(22),
    virtualBytes: at(23),
    rssPages: at(24),
    stackStart: at(28),
    argStart: at(48),
    argEnd: at(49),
    envStart: at(50),
    envEnd: at(51),
  };
}

export function readStat(pid: number): Stat | undefined {
  return parseStat(readText(`/proc/${pid}/stat`) ?? '');
}

export function readThreadStat(pid: number, tid: number): Stat | undefined {
  return parseStat(readText(`/proc/${pid}/task/${tid}/stat`) ?? '');
}

export function isLive(stat: Stat | undefined): stat is Stat {
  return stat !== undefined && stat.state !== 'Z' && stat.state !== 'X';
}

/** A thread through which the process's memory can be seen: /proc/PID shows none once the main thread has ended. */
export function findLiveThread(pid: number): number | undefined {
  if (isLive(readStat(pid))) return pid;
  return listThreads(pid).find((tid) => isLive(readThreadStat(pid, tid)));
}

/** Whether `pid` is `ancestor` itself, or descends from it. It reads only the processes between them. */
export function isInFamilyOf(ancestor: number, pid: number): boolean {
  for (let at = pid; at > 0; at = readStat(at)?.ppid ?? 0) if (at === ancestor) return true;
  return false;
}
