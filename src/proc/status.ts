import { bytesField, field, readText } from './read.ts';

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

export function parseStatus(text: string): Status {
  const number = (name: string): number => Number.parseInt(field(text, name) ?? '0', 10);
  const mask = (name: string): bigint => BigInt(`0x${field(text, name) ?? '0'}`);
  return {
    tgid: number('Tgid'),
    uid: number('Uid'),
    tracerPid: number('TracerPid'),
    rssBytes: bytesField(text, 'VmRSS'),
    anonBytes: bytesField(text, 'RssAnon'),
    fileBytes: bytesField(text, 'RssFile'),
    shmemBytes: bytesField(text, 'RssShmem'),
    swapBytes: bytesField(text, 'VmSwap'),
    lockedBytes: bytesField(text, 'VmLck'),
    pinnedBytes: bytesField(text, 'VmPin'),
    blockedSignals: mask('SigBlk'),
    pendingSignals: mask('SigPnd') | mask('ShdPnd'),
    capabilities: mask('CapEff'),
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

export const CAP_SYS_PTRACE = 19n;
export const CAP_SYS_ADMIN = 21n;

export function hasCapability(capability: bigint): boolean {
  const { capabilities } = parseStatus(readText('/proc/self/status') ?? '');
  return ((capabilities >> capability) & 1n) === 1n;
}
