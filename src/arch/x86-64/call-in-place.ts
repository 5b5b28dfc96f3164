// The machine code of a call in place. None of its instructions changes a flag.
import type { Call, CallCode, CallInPlace, Cpu, Undo } from '../cpu.ts';

/** By their numbers in an instruction: all that a system call reads or overwrites. */
const REGISTERS = { rax: 0, rcx: 1, rdx: 2, rsi: 6, rdi: 7, r8: 8, r9: 9, r10: 10, r11: 11 } as const;
type Register = keyof typeof REGISTERS;
const ARGUMENTS: readonly Register[] = ['rdi', 'rsi', 'rdx', 'r10', 'r8', 'r9'];

const REX = { base: 0x40, wide: 8, highTarget: 1 } as const;
const MOV_IMMEDIATE = 0xb8;
const MOV_REGISTER = 0x89;
const FROM_RAX = 0xc0;
const SYSCALL = [0x0f, 0x05];
const JUMP = 0xeb;
const JUMP_IF_RCX_IS_ZERO = 0xe3;
/** notrack jmp *0(%rip) */
const JUMP_TO_NEXT_WORD = [0x3e, 0xff, 0x25, 0, 0, 0, 0];
const SIG_SETMASK = 2;
const WORD_BYTES = 8;

function word(value: bigint): number[] {
  const bytes = Buffer.alloc(WORD_BYTES);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
  return [...bytes];
}

function load(register: Register, value: bigint): number[] {
  const number = REGISTERS[register];
  const isWide = BigInt.asUintN(32, value) !== value;
  const prefix = (isWide ? REX.wide : 0) | (number > 7 ? REX.highTarget : 0);
  return [
    ...(prefix ? [REX.base | prefix] : []),
    MOV_IMMEDIATE | (number & 7),
    ...word(value).slice(0, isWide ? 8 : 4),
  ];
}

function copyResult(register: Register): number[] {
  const number = REGISTERS[register];
  return [REX.base | REX.wide | (number > 7 ? REX.highTarget : 0), MOV_REGISTER, FROM_RAX | (number & 7)];
}

export function assembleCallInPlace(
  address: number,
  { call, undo, signalMask }: CallInPlace,
  syscalls: Cpu['syscalls'],
  savedValue: (register: Register | 'rip') => bigint,
): CallCode {
  const code: number[] = [];
  const calls: Array<{ call: Call; pc: number }> = [];
  const enter = (made: Call): void => void calls.push({ call: made, pc: address + code.push(...SYSCALL) });
  const make = (made: Undo): void => {
    for (const [index, register] of ARGUMENTS.entries())
      code.push(...(index === made.resultAt ? copyResult(register) : load(register, BigInt(made.args[index] ?? 0))));
    code.push(...load('rax', BigInt(syscalls[made.name])));
    enter(made);
  };

  enter(call);
  if (call.name === 'clone') {
    // Only the child's result is 0. It exits with the clone's arguments, whose lowest byte is the signal to its parent.
    const loadExit = load('rax', BigInt(syscalls.exit));
    code.push(...copyResult('rcx'), JUMP_IF_RCX_IS_ZERO, 2, JUMP, loadExit.length + SYSCALL.length, ...loadExit);
    enter({ name: 'exit', args: call.args });
  }
  if (undo) make(undo);
  const wayBack = address + code.length;
  code.push(JUMP, WORD_BYTES);
  const mask = address + code.length;
  code.push(...word(signalMask));
  make({ name: 'rt_sigprocmask', args: [SIG_SETMASK, mask, 0, WORD_BYTES] });
  for (const register of Object.keys(REGISTERS) as Register[]) code.push(...load(register, savedValue(register)));
  code.push(...JUMP_TO_NEXT_WORD, ...word(savedValue('rip')));
  return { code: Buffer.from(code), wayBack, calls };
}
