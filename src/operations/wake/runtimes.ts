// What the threads of a JVM or a Go program are for. Both keep timers of their own, which are no work of the program.
import { field, readText } from '../../proc/read.ts';
import type { SleepingCall, Timeout } from './timeouts.ts';

/** Whole names, or as the kernel cuts them. The last two belong to the JDK's HTTP server. */
const JVM_HELPERS =
  /^(VM Thread|VM Periodic Tas|Monitor Deflati|C[12] CompilerThre|Sweeper thread|Service Thread|Common-Cleaner|G1 (Service|Refine#\d+|Young RemSet)|[XZ](Director|Stat|Uncommitter)|Shenandoah \w+|idle-timeout-ta|req-rsp-timeout)$/;
/** Go catches SIGURG, and every real-time signal that libc leaves it. */
const GO_SIGNALS = 0xfffffffc00400000n;
/** Go's monitor thread sleeps this long unless a timer of the program is due sooner. */
const GO_MONITOR_MS = 60_000;

const readThreadStatus = (pid: number, tid: number): string => readText(`/proc/${pid}/task/${tid}/status`) ?? '';

function isGo(status: string): boolean {
  return (BigInt(`0x${field(status, 'SigCgt') ?? 0}`) & GO_SIGNALS) === GO_SIGNALS;
}

/** Whether this timeout is only the runtime's own, and may be missed however long it is. `status` is the thread's. */
export function isHousekeeping(status: string, { name }: SleepingCall, { ms, from }: Timeout): boolean {
  if (name !== 'futex') return false;
  return JVM_HELPERS.test(field(status, 'Name') ?? '') || (ms === GO_MONITOR_MS && from !== 'now' && isGo(status));
}

/** Its event loop also times the sleeps of its goroutines, so any timeout may be that of the main one. */
export function isGoProgram(pid: number): boolean {
  return isGo(readThreadStatus(pid, pid));
}

/** The first thread of a JVM only waits for the one that runs `main`, which keeps its name. */
export function findMainThread(pid: number, tids: readonly number[]): number {
  const names = new Map(tids.map((tid) => [tid, field(readThreadStatus(pid, tid), 'Name')]));
  if (![...names.values()].includes('VM Thread')) return pid;
  const [second, ...others] = tids.filter((tid) => tid !== pid && names.get(tid) === names.get(pid));
  return second !== undefined && others.length === 0 ? second : pid;
}
