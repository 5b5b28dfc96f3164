import { field, readText } from './read.ts';

export interface Status {
  readonly tgid: number;
  readonly uid: number;
  readonly tracerPid: number;
  readonly rssBytes: number;
  readonly anonBytes: number;
  readonly fileBytes: number;
  readonly shmemBytes: number;
  readonly swapBytes: number;
  readonly lockedBytes: number;
  readonly pinnedBytes: number;
  /** Bit n - 1 stands for signal n. */
  readonly blockedSignals: bigint;
  readonly pendingSignals: bigint;
  readonly capabilities: bigint;
}

const NO_BITS = '0000000000000000\n';
/** The longest value, with the spaces before it. */
const VALUE_CHARACTERS = 24;

// The screen parses many of these at each refresh, so a label comes whole, with its line break and its colon.
function numberAt(text: string, label: string): number {
  const at = text.indexOf(label) + label.length;
  return at < label.length ? 0 : Number.parseInt(text.slice(at, at + VALUE_CHARACTERS), 10);
}

function maskAt(text: string, label: string): bigint {
  const at = text.indexOf(label) + label.length;
  if (at < label.length || text.startsWith(NO_BITS, at + 1)) return 0n;
  return BigInt(`0x${field(text, label.slice(1, -1))}`);
}

export function parseStatus(status: string): Status {
  const text = status.startsWith('Name:') ? status : `\n${status}`;
  return {
    tgid: numberAt(text, '\nTgid:'),
    uid: numberAt(text, '\nUid:'),
    tracerPid: numberAt(text, '\nTracerPid:'),
    rssBytes: numberAt(text, '\nVmRSS:') * 1024,
    anonBytes: numberAt(text, '\nRssAnon:') * 1024,
    fileBytes: numberAt(text, '\nRssFile:') * 1024,
    shmemBytes: numberAt(text, '\nRssShmem:') * 1024,
    swapBytes: numberAt(text, '\nVmSwap:') * 1024,
    lockedBytes: numberAt(text, '\nVmLck:') * 1024,
    pinnedBytes: numberAt(text, '\nVmPin:') * 1024,
    blockedSignals: maskAt(text, '\nSigBlk:'),
    pendingSignals: maskAt(text, '\nSigPnd:') | maskAt(text, '\nShdPnd:'),
    capabilities: maskAt(text, '\nCapEff:'),
  };
}

/** Takes a PID or a thread id. */
export function readStatus(id: number): Status | undefined {
  const text = readText(`/proc/${id}/status`);
  return text ? parseStatus(text) : undefined;
}

/** 0 none, 1 strict, 2 filters. It is asked of every thread, so it parses nothing else. */
export function readSeccompMode(id: number): number {
  return Number(field(readText(`/proc/${id}/status`) ?? '', 'Seccomp') ?? 0);
}

/** Bit n - 1 stands for signal n. `caught` are those that have a handler. */
export function readSignals(id: number): { pending: bigint; blocked: bigint; caught: bigint } | undefined {
  const text = readText(`/proc/${id}/status`);
  if (!text) return undefined;
  const { pendingSignals: pending, blockedSignals: blocked } = parseStatus(text);
  return { pending, blocked, caught: maskAt(text, '\nSigCgt:') };
}

export const CAP_SYS_PTRACE = 19n;
export const CAP_SYS_ADMIN = 21n;

export function hasCapability(capability: bigint): boolean {
  const { capabilities } = parseStatus(readText('/proc/self/status') ?? '');
  return ((capabilities >> capability) & 1n) === 1n;
}
