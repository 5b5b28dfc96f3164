// The few instructions that dumptop writes. None of them changes a flag.
import { FUTEX_WAIT_PRIVATE } from '../common.ts';
import type { Stub } from '../cpu.ts';
import { SYSCALLS } from './calls.ts';

export const INSTRUCTION_BYTES = 4;
export const SVC = 0xd4000001;
/** How far a branch reaches, either way. */
export const BRANCH_BYTES = 2 ** 27;
/** The register that holds the number of a system call. */
export const NUMBER = 8;

const field = (value: number, bits: number, at: number): number => (value & (2 ** bits - 1)) * 2 ** at;
const steps = (offset: number): number => offset / INSTRUCTION_BYTES;

export const branch = (offset: number): number => 0x14000000 + field(steps(offset), 26, 0);
export const branchUnlessZero = (register: number, offset: number): number =>
  0xb5000000 + field(steps(offset), 19, 5) + register;
export const copy = (to: number, from: number): number => 0xaa0003e0 + field(from, 5, 16) + to;
export const loadAddress = (register: number, offset: number): number =>
  0x10000000 + field(steps(offset), 19, 5) + register;
export const loadWord = (register: number, offset: number): number =>
  0x58000000 + field(steps(offset), 19, 5) + register;

/** A movz, and a movk for each further 16 bits that are not all 0. */
export function loadValue(register: number, value: number): number[] {
  const bits = BigInt.asUintN(64, BigInt(value));
  return [0, 1, 2, 3].flatMap((part) => {
    const half = Number((bits >> BigInt(16 * part)) & 0xffffn);
    if (part > 0 && half === 0) return [];
    return (part === 0 ? 0xd2800000 : 0xf2800000) + field(part, 2, 21) + field(half, 16, 5) + register;
  });
}

export const bytesOf = (instructions: readonly number[]): Buffer => Buffer.from(Uint32Array.from(instructions).buffer);

export const STUB: Stub = {
  call: 0,
  park: 4,
  futexWord: 28,
  code: bytesOf([
    SVC,
    ...loadValue(NUMBER, SYSCALLS.futex),
    loadAddress(0, 20),
    ...loadValue(1, FUTEX_WAIT_PRIVATE),
    ...loadValue(2, 0),
    ...loadValue(3, 0),
    branch(-24),
    0,
  ]),
};
