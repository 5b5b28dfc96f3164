import { expect, test } from 'vitest';
import { findCpuRefusal } from '../../src/arch/index.ts';
import { runFilter } from '../../src/engine/ptrace/checks/bpf.ts';
import { peekEvent } from '../../src/engine/ptrace/ptrace.ts';
import { sessionRole } from '../../src/engine/session-roles.ts';
import { chooseCompression } from '../../src/operations/dump/compression.ts';

const MB = 1e6;

test.each([
  ['random data on a slow disk', 1, 100, 5000, 'none'],
  ['a heap on a slow disk', 0.3, 100, 5000, 'zstd'],
  ['a heap on a fast disk', 0.3, 3000, 5000, 'none'],
  ['a heap on a fast disk with little room', 0.3, 3000, 900, 'zstd'],
])('auto, for %s', (_, ratio, diskMBs, freeMB, expected) => {
  const estimate = { plainBytes: 1000 * MB, zstdBytes: 1000 * MB * ratio, zstdBytesPerMs: (400 * MB) / 1000 };
  expect(chooseCompression(estimate, freeMB * MB, () => (diskMBs * MB) / 1000, 2)).toBe(expected);
});

test('another CPU is told why', () => {
  expect(findCpuRefusal('riscv64')?.message).toBe('dumping works only on x86-64 and arm64, and this CPU is riscv64');
  expect(findCpuRefusal('x64')).toBeUndefined();
});

test('what a session depends on is known by name', () => {
  expect(
    ['Xorg', 'sshd-session', 'dbus-daemon', 'systemd-journal', 'python3', 'Xorgish'].map((name) =>
      Boolean(sessionRole(name)),
    ),
  ).toEqual([true, true, true, true, false, false]);
});

function run(...instructions: number[][]) {
  const program = Buffer.alloc(8 * instructions.length);
  for (const [at, [code, k = 0, yes = 0, no = 0]] of instructions.entries()) {
    program.writeUInt16LE(code, 8 * at);
    program.set([yes, no], 8 * at + 2);
    program.writeUInt32LE(k, 8 * at + 4);
  }
  const data = Buffer.alloc(64);
  data.writeUInt32LE(0xfffffff0, 16);
  return runFilter(program, data);
}

const [LOAD_ARG, RETURN_A] = [[0x20, 16], [0x16]];

test.each([
  ['add wraps', [[0x04, 0x20]], 0x10],
  ['subtract', [[0x14, 0xf0]], 0xffffff00],
  ['multiply wraps', [[0x24, 0xfffffff0]], 256],
  ['divide is unsigned', [[0x34, 16]], 0x0fffffff],
  [
    'or, and, xor',
    [
      [0x44, 1],
      [0x54, 0xff],
      [0xa4, 0x0f],
    ],
    0xfe,
  ],
  [
    'shifts are logical',
    [
      [0x64, 4],
      [0x74, 8],
    ],
    0xffffff,
  ],
  ['negate', [[0x84]], 16],
  ['scratch memory and X', [[0x02, 3], [0x00, 1], [0x61, 3], [0x0c]], 0xfffffff1],
  ['tax and txa', [[0x07], [0x80], [0x87]], 0xfffffff0],
  [
    'greater is unsigned',
    [
      [0x25, 5, 0, 1],
      [0x06, 7],
    ],
    7,
  ],
  [
    'jset not taken',
    [
      [0x45, 1, 1, 0],
      [0x06, 7],
    ],
    7,
  ],
  [
    'ja',
    [
      [0x05, 1],
      [0x06, 7],
    ],
    0xfffffff0,
  ],
  ['division by zero returns 0', [[0x3c]], 0],
  ['a load that seccomp has not', [[0x28, 0]], undefined],
])('BPF: %s', (_, body, expected) => {
  expect(run(LOAD_ARG, ...body, RETURN_A)).toBe(expected);
});

test('a thread that is no longer traced counts as gone', () => {
  expect(peekEvent(4_194_304)).toEqual({ kind: 'gone' });
});
