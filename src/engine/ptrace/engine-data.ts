// The ptrace engine's ENGN records.

import type { Registers } from '../../arch/cpu.ts';
import { cpu } from '../../arch/index.ts';
import { RangeList } from '../../areas/ranges.ts';
import { damaged, type ImageHeader } from '../../image/format.ts';
import { readU64, writeU64 } from '../../sys/u64.ts';
import { sum } from '../../text/figures.ts';
import type { Deadline } from './parking/deadlines.ts';

export interface ThreadState {
  readonly registers: Registers;
  readonly signalMask: bigint;
  readonly deadline?: Deadline;
}

export interface EngineData {
  readonly threads: readonly ThreadState[];
  readonly free: RangeList;
  /** Only for a GPU job: its GPU's UUID. */
  readonly gpuDevice?: string;
}

const DEVICE_BYTES = 96;
const COUNTS_BYTES = 8;
const MASK_BYTES = 8;
const RANGE_BYTES = 16;
const DEADLINE_AT = { ticket: 0, unitNs: 4, address: 8, atNs: 16 } as const;
const DEADLINE_BYTES = 24;

function encodeDeadline({ deadline }: ThreadState, ticket: number): Buffer[] {
  if (!deadline) return [];
  const bytes = Buffer.alloc(DEADLINE_BYTES);
  bytes.writeUInt32LE(ticket, DEADLINE_AT.ticket);
  bytes.writeUInt32LE(deadline.unitNs, DEADLINE_AT.unitNs);
  writeU64(bytes, deadline.address, DEADLINE_AT.address);
  bytes.writeBigUInt64LE(deadline.atNs, DEADLINE_AT.atNs);
  return [bytes];
}

export function encodeEngineData({ threads, free, gpuDevice }: EngineData): Buffer {
  const threadBytes = sum(threads, ({ registers }) => registers.bytes.length + MASK_BYTES);
  const bytes = Buffer.alloc(COUNTS_BYTES + threadBytes + free.length * RANGE_BYTES);
  bytes.writeUInt32LE(threads.length, 0);
  let at = bytes.writeUInt32LE(free.length, 4);
  for (const { registers, signalMask } of threads) {
    at = bytes.writeBigUInt64LE(signalMask, at + registers.bytes.copy(bytes, at));
  }
  for (const [start, end] of free) {
    writeU64(bytes, start, at);
    writeU64(bytes, end, at + 8);
    at += RANGE_BYTES;
  }
  const device = gpuDevice === undefined ? [] : [Buffer.concat([Buffer.from(gpuDevice)], DEVICE_BYTES)];
  return Buffer.concat([...device, bytes, ...threads.flatMap(encodeDeadline)]);
}

/** By ticket. */
function decodeDeadlines(bytes: Buffer): Map<number, Deadline> {
  const deadlines = new Map<number, Deadline>();
  for (let at = 0; at < bytes.length; at += DEADLINE_BYTES) {
    deadlines.set(bytes.readUInt32LE(at + DEADLINE_AT.ticket), {
      unitNs: bytes.readUInt32LE(at + DEADLINE_AT.unitNs),
      address: readU64(bytes, at + DEADLINE_AT.address),
      atNs: bytes.readBigUInt64LE(at + DEADLINE_AT.atNs),
    });
  }
  return deadlines;
}

export function decodeEngineData(bytes: Buffer, { gpuBytes }: Pick<ImageHeader, 'gpuBytes'> = {}): EngineData {
  if (gpuBytes) {
    const [gpuDevice] = bytes.toString('utf8', 0, DEVICE_BYTES).split('\0');
    return { ...decodeEngineData(bytes.subarray(DEVICE_BYTES)), gpuDevice };
  }
  if (bytes.length < COUNTS_BYTES) throw damaged('it has no threads');
  const states: ThreadState[] = [];
  let rangesAt = COUNTS_BYTES;
  while (states.length < bytes.readUInt32LE(0)) {
    const maskAt = rangesAt + cpu().measureRegisters(bytes.subarray(rangesAt));
    if (maskAt + MASK_BYTES > bytes.length) throw damaged('its list of threads is broken');
    const registers = cpu().decodeRegisters(bytes.subarray(rangesAt, maskAt));
    states.push({ registers, signalMask: bytes.readBigUInt64LE(maskAt) });
    rangesAt = maskAt + MASK_BYTES;
  }
  const deadlinesAt = rangesAt + bytes.readUInt32LE(4) * RANGE_BYTES;
  if (bytes.length < deadlinesAt || (bytes.length - deadlinesAt) % DEADLINE_BYTES > 0)
    throw damaged('its list of threads is broken');
  const deadlines = decodeDeadlines(bytes.subarray(deadlinesAt));
  const threads = states.map((state, ticket) => ({ ...state, deadline: deadlines.get(ticket) }));
  const free = new RangeList();
  for (let at = rangesAt; at < deadlinesAt; at += RANGE_BYTES)
    free.add(readU64(bytes, at), readU64(bytes, at + 8), false);
  return { threads, free };
}
