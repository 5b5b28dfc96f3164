import { readText } from './read.ts';

/** The soft limits, at which the kernel sends SIGXCPU. Infinity where there is none. */
export interface CpuLimits {
  /** RLIMIT_CPU: for all that the process's threads ever use. */
  readonly totalMs: number;
  /** RLIMIT_RTTIME: for a real-time thread, between two sleeps. */
  readonly realTimeMs: number;
}

export function parseCpuLimits(text: string): CpuLimits {
  const soft = (name: string): number => Number(new RegExp(`^Max ${name} +(\\d+)`, 'm').exec(text)?.[1] ?? Infinity);
  return { totalMs: soft('cpu time') * 1000, realTimeMs: soft('realtime timeout') / 1000 };
}

export function readCpuLimits(id: number): CpuLimits {
  return parseCpuLimits(readText(`/proc/${id}/limits`) ?? '');
}
