import { Failure } from '../errors.ts';
import { ARM64 } from './arm64/index.ts';
import type { Cpu } from './cpu.ts';
import { X86_64 } from './x86-64/index.ts';

/** By `process.arch`. */
const CPUS: Readonly<Record<string, Cpu>> = { x64: X86_64, arm64: ARM64 };

export function findCpuRefusal(arch: string = process.arch): Failure | undefined {
  if (CPUS[arch]) return undefined;
  const known = Object.values(CPUS).map(({ name }) => name);
  return new Failure('refused', `dumping works only on ${known.join(' and ')}, and this CPU is ${arch}`);
}

/** Throws on a CPU that dumptop can only look at processes on. */
export function cpu(): Cpu {
  const present = CPUS[process.arch];
  if (!present) throw findCpuRefusal();
  return present;
}
