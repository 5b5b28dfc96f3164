// A 32-bit program that calls pause() for ever. It is made by hand: arm64's compiler has no 32-bit mode.
import type { Architecture } from '../../guest/own-apt.ts';

const CPUS = {
  // mov $29, %eax; int $0x80; jmp to the start
  amd64: { machine: 3, flags: 0, code: 'b81d000000 cd80 ebf7' },
  // mov r7, #29; svc #0; b to the start. The flags name the calling convention.
  arm64: { machine: 40, flags: 0x05000000, code: '1d70a0e3 000000ef fcffffea' },
};
const PT_GNU_STACK = 0x6474e551;
const BASE = 0x100000;
const HEADER_BYTES = 52;
const SEGMENT_BYTES = 32;

const halves = (...values: number[]) => Buffer.from(Uint16Array.from(values).buffer);
const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);

export function makePause32(architecture: Architecture) {
  const { machine, flags, code } = CPUS[architecture];
  const text = Buffer.from(code.replaceAll(' ', ''), 'hex');
  const start = HEADER_BYTES + 2 * SEGMENT_BYTES;
  const size = start + text.length;
  return Buffer.concat([
    // Elf32_Ehdr, of a little-endian executable.
    Buffer.from('\x7fELF\x01\x01\x01'.padEnd(16, '\0'), 'latin1'),
    halves(2, machine),
    words(1, BASE + start, HEADER_BYTES, 0, flags),
    halves(HEADER_BYTES, SEGMENT_BYTES, 2, 0, 0, 0),
    // Two of Elf32_Phdr: the whole file is code, and the stack is not.
    words(1, 0, BASE, BASE, size, size, 5, 0),
    words(PT_GNU_STACK, 0, 0, 0, 0, 0, 6, 0),
    text,
  ]);
}
