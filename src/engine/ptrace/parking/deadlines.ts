// An interrupted select, pselect or ppoll writes the time that is left into its own timeout, and starts again with that.
// To keep its deadline, the time that the thread stood still must come off too.
import type { Registers, SyscallName } from '../../../arch/cpu.ts';
import { ERESTARTNOHAND } from '../../../arch/restart.ts';
import { Failure } from '../../../errors.ts';
import { readText } from '../../../proc/read.ts';
import type { ProcessMemory } from '../../memory.ts';

export interface Deadline {
  /** Of the timeout: seconds, and then a fraction in units of `unitNs`. */
  readonly address: number;
  readonly unitNs: number;
  /** On the monotonic clock. */
  readonly atNs: bigint;
}

const TIMEOUTS: Partial<Record<SyscallName, { readonly argument: number; readonly unitNs: number }>> = {
  select: { argument: 4, unitNs: 1000 },
  pselect6: { argument: 4, unitNs: 1 },
  ppoll: { argument: 2, unitNs: 1 },
};
const TIMEOUT_BYTES = 16;
const SECOND_NS = 1_000_000_000n;
/** A century. A longer wait is as good as endless. */
const LONGEST_NS = 100n * 365n * 86_400n * SECOND_NS;
const STICKY_TIMEOUTS = 0x4000000;

function readLeftNs(memory: ProcessMemory, address: number, unitNs: number): bigint | undefined {
  try {
    const timeout = memory.peek(address, Buffer.alloc(TIMEOUT_BYTES));
    return timeout.readBigUInt64LE(0) * SECOND_NS + timeout.readBigUInt64LE(8) * BigInt(unitNs);
  } catch (error) {
    // The page, or the whole process, is gone.
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

export function findDeadline(tid: number, registers: Registers, memory: ProcessMemory): Deadline | undefined {
  const call = registers.result === ERESTARTNOHAND ? registers.call : undefined;
  const timeout = call && TIMEOUTS[call.name];
  const address = timeout && call.args[timeout.argument];
  // With this personality the program counts on its timeout being left alone.
  if (!address || Number(`0x${readText(`/proc/${tid}/personality`)?.trim()}`) & STICKY_TIMEOUTS) return undefined;
  const leftNs = readLeftNs(memory, address, timeout.unitNs);
  if (leftNs === undefined || leftNs > LONGEST_NS) return undefined;
  return { address, unitNs: timeout.unitNs, atNs: process.hrtime.bigint() + leftNs };
}

/** Call it with the thread still stopped, and its memory back. It may be called again, and never lengthens the wait. */
export function keepDeadline({ address, unitNs, atNs }: Deadline, memory: ProcessMemory): void {
  const now = process.hrtime.bigint();
  const leftNs = atNs > now ? atNs - now : 0n;
  if (leftNs >= (readLeftNs(memory, address, unitNs) ?? 0n)) return;
  const timeout = Buffer.alloc(TIMEOUT_BYTES);
  timeout.writeBigUInt64LE(leftNs / SECOND_NS, 0);
  timeout.writeBigUInt64LE((leftNs % SECOND_NS) / BigInt(unitNs), 8);
  memory.writeIfWritable(address, timeout);
}
