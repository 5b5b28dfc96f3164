// The machine code of a call in place.
import type { Call, CallCode, CallInPlace, Undo } from '../cpu.ts';
import { SYSCALLS } from './calls.ts';
import {
  BRANCH_BYTES,
  branch,
  branchUnlessZero,
  bytesOf,
  copy,
  INSTRUCTION_BYTES,
  loadAddress,
  loadValue,
  loadWord,
  NUMBER,
  SVC,
} from './code.ts';
import { Arm64Registers, AT, x } from './registers.ts';

const ARGUMENTS = [0, 1, 2, 3, 4, 5];
/** All that a system call reads or overwrites. */
const USED = [...ARGUMENTS, NUMBER];
const SIG_SETMASK = 2;
const WORD_BYTES = 8;
const DATA_AT = { mask: 0, pc: 8, registers: 16 } as const;
/** The code before it is never longer. */
const DATA_START = 176;

/** The pc is there only to be found by a search for code that leads back to other code. */
function dataOf({ bytes }: Arm64Registers, signalMask: bigint): Buffer {
  const mask = Buffer.alloc(WORD_BYTES);
  mask.writeBigUInt64LE(signalMask);
  return Buffer.concat([mask, ...[AT.pc, ...USED.map(x)].map((at) => bytes.subarray(at, at + WORD_BYTES))]);
}

export function assembleCallInPlace(
  address: number,
  { call, undo, signalMask, ...rest }: CallInPlace,
): CallCode | string {
  const registers = new Arm64Registers(rest.registers.bytes);
  if (registers.vectors.length > 0) return 'it is busy with SVE, whose registers a system call would clear';
  // Any other jump needs a register, and all are the program's.
  if (Math.abs(registers.pc - address) > BRANCH_BYTES - DATA_START) return 'its code lies too far from its vdso';

  const code: number[] = [];
  const calls: Array<{ call: Call; pc: number }> = [];
  const here = (): number => address + code.length * INSTRUCTION_BYTES;
  const toData = (at: number): number => address + DATA_START + at - here();
  const enter = (made: Call): void => {
    code.push(SVC);
    calls.push({ call: made, pc: here() });
  };
  const loadArguments = ({ args, resultAt }: Undo): void => {
    if (resultAt) code.push(copy(resultAt, 0));
    for (const index of ARGUMENTS) if (index !== resultAt) code.push(...loadValue(index, args[index] ?? 0));
  };
  const make = (made: Call): void => {
    code.push(...loadValue(NUMBER, SYSCALLS[made.name]));
    enter(made);
  };

  enter(call);
  if (call.name === 'clone') {
    // Only the child's result is 0, which is then the status that it exits with.
    code.push(branchUnlessZero(0, 3 * INSTRUCTION_BYTES));
    make({ name: 'exit', args: [0, ...call.args.slice(1)] });
  }
  if (undo) {
    loadArguments(undo);
    make(undo);
  }
  const wayBack = here();
  loadArguments({ name: 'rt_sigprocmask', args: [SIG_SETMASK, 0, 0, WORD_BYTES] });
  code.push(loadAddress(1, toData(DATA_AT.mask)));
  make({ name: 'rt_sigprocmask', args: [SIG_SETMASK, address + DATA_START + DATA_AT.mask, 0, WORD_BYTES] });
  for (const [index, register] of USED.entries())
    code.push(loadWord(register, toData(DATA_AT.registers + index * WORD_BYTES)));
  code.push(branch(registers.pc - here()));
  if (toData(0) < 0) throw new Error(`expected room for ${code.length} instructions`);
  return {
    code: Buffer.concat([bytesOf(code), Buffer.alloc(toData(0)), dataOf(registers, signalMask)]),
    wayBack,
    calls,
  };
}
