// The ptrace engine's ENGN records.

import { REGISTER_BYTES, Registers } from '../../arch/x86-64.ts';
import { RangeList } from '../../areas/ranges.ts';
import { damaged } from '../../image/format.ts';
import { readU64, writeU64 } from '../../sys/u64.ts';

export interface ThreadState {
  readonly registers: Registers;
  readonly signalMask: bigint;
}

export interface EngineData {
  readonly threads: readonly ThreadState[];
  readonly free: RangeList;
}

const COUNTS_BYTES = 8;
const THREAD_BYTES = REGISTER_BYTES + 8;
const RANGE_BYTES = 16;

export function encodeEngineData({ threads, free }: EngineData): Buffer {
  const bytes = Buffer.alloc(COUNTS_BYTES + threads.length * THREAD_BYTES + free.length * RANGE_BYTES);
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
  return bytes;
}

export function decodeEngineData(bytes: Buffer): EngineData {
  if (bytes.length < COUNTS_BYTES) throw damaged('it has no threads');
  const rangesAt = COUNTS_BYTES + bytes.readUInt32LE(0) * THREAD_BYTES;
  if (bytes.length !== rangesAt + bytes.readUInt32LE(4) * RANGE_BYTES) throw damaged('its list of threads is broken');
  const threads: ThreadState[] = [];
  for (let at = COUNTS_BYTES; at < rangesAt; at += THREAD_BYTES) {
    const registers = new Registers(bytes.subarray(at, at + REGISTER_BYTES));
    threads.push({ registers, signalMask: bytes.readBigUInt64LE(at + REGISTER_BYTES) });
  }
  const free = new RangeList();
  for (let at = rangesAt; at < bytes.length; at += RANGE_BYTES)
    free.add(readU64(bytes, at), readU64(bytes, at + 8), false);
  return { threads, free };
}
