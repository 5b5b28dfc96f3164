import type { Cpu } from '../cpu.ts';
import { assembleCallInPlace } from './call-in-place.ts';
import { SYSCALLS } from './calls.ts';
import { STUB } from './code.ts';
import { Arm64Registers, AT, SIGNAL_CONTEXT } from './registers.ts';
import { getRegisters, SETTLED_CALLS, setRegisters } from './stops.ts';

/** The top byte of a pointer is the program's own, and the kernel ignores it too. */
const ADDRESS_BITS = 56;

export const ARM64: Cpu = {
  name: 'arm64',
  auditArch: 0xc00000b7,
  syscalls: SYSCALLS,
  stub: STUB,
  signalContext: SIGNAL_CONTEXT,
  epollEvent: { bytes: 16, dataAt: 8 },
  mustFlushCode: true,
  settledCalls: SETTLED_CALLS,
  readPointer: (bytes, at) => Number(BigInt.asUintN(ADDRESS_BITS, bytes.readBigUInt64LE(at))),
  measureRegisters: (bytes) => AT.vectors + (bytes.length < AT.vectors ? 0 : bytes.readUInt32LE(AT.vectorBytes)),
  decodeRegisters: (bytes) => new Arm64Registers(bytes),
  assembleCallInPlace,
  getRegisters,
  setRegisters,
};
