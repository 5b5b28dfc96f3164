import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { readText, unlessGone } from './read.ts';

/** Where a PID means something: one PID namespace, in one boot of one host. */
export interface Machine {
  readonly host: string;
  /** 32 hex digits. */
  readonly bootId: string;
  readonly pidNamespace: number;
}

export const UNKNOWN_BOOT_ID = '0'.repeat(32);

export function readMachine(): Machine {
  return {
    host: hostname(),
    bootId: readText('/proc/sys/kernel/random/boot_id')?.trim().replaceAll('-', '') ?? UNKNOWN_BOOT_ID,
    pidNamespace: unlessGone(() => statSync('/proc/self/ns/pid').ino) ?? 0,
  };
}
