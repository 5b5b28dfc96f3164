// A dumped process blocks every signal, so one that is sent to it waits for the restore.
import { constants } from 'node:os';
import { field, readText } from './read.ts';
import { findLiveThread } from './stat.ts';
import { parseStatus } from './status.ts';

export interface WaitingSignal {
  /** `SIGHUP` */
  readonly name: string;
  /** The process has no handler for it. Otherwise it asks the process to end, and the handler decides. */
  readonly fatal: boolean;
}

const { signals } = constants;
const ASK_TO_END = [signals.SIGHUP, signals.SIGINT, signals.SIGQUIT, signals.SIGTERM];
/** Without a handler they do nothing, or stop the process. Every other signal ends it. */
const HARMLESS = (['CHLD', 'CONT', 'URG', 'WINCH', 'STOP', 'TSTP', 'TTIN', 'TTOU'] as const).map(
  (name) => signals[`SIG${name}`],
);
const EVERY_SIGNAL = Array.from({ length: 64 }, (_, at) => at + 1);

function nameOf(number: number): string {
  return Object.entries(signals).find(([, other]) => other === number)?.[0] ?? `signal ${number}`;
}

/** In the text of a status file. A fatal one comes before any other. */
export function findWaitingSignal(status: string): WaitingSignal | undefined {
  const maskOf = (label: string): bigint => BigInt(`0x${field(status, label) ?? 0}`);
  const has = (mask: bigint, number: number): boolean => ((mask >> BigInt(number - 1)) & 1n) === 1n;
  // The kernel queues a blocked signal even if it is ignored, as SIGHUP is under nohup, and drops it later.
  const waiting = parseStatus(status).pendingSignals & ~maskOf('SigIgn');
  if (waiting === 0n) return undefined;
  const caught = maskOf('SigCgt');
  // The init of a PID namespace takes only the signals that it handles.
  const unhandled = /(^|\s)1$/.test(field(status, 'NSpid') ?? '') ? 0n : waiting & ~caught;
  const fatal = EVERY_SIGNAL.find((number) => has(unhandled, number) && !HARMLESS.includes(number));
  const number = fatal ?? ASK_TO_END.find((one) => has(waiting & caught, one));
  return number === undefined ? undefined : { name: nameOf(number), fatal: fatal !== undefined };
}

/** A signal that will or may end a dumped process once it runs. */
export function readWaitingSignal(pid: number): WaitingSignal | undefined {
  return findWaitingSignal(readText(`/proc/${findLiveThread(pid) ?? pid}/status`) ?? '');
}
