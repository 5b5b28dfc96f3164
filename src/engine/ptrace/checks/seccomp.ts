import type { Call } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { Failure } from '../../../errors.ts';
import { isDenied, listThreads } from '../../../proc/read.ts';
import { CAP_SYS_ADMIN, hasCapability, readSeccompMode } from '../../../proc/status.ts';
import { lazily } from '../../../sys/libc.ts';
import { getSeccompFilters } from '../ptrace.ts';
import { runFilter } from './bpf.ts';

const MODE_STRICT = 1;
const DATA_AT = { number: 0, arch: 4, pc: 8, args: 16 } as const;
const DATA_BYTES = 64;
/** The upper halves of SECCOMP_RET_ALLOW and SECCOMP_RET_LOG. */
const HARMLESS_ACTIONS = new Set([0x7fff, 0x7ffc]);

function unreadable(): Failure {
  return new Failure(
    'refused',
    "it has a seccomp filter, which can't be read without CAP_SYS_ADMIN or from under another filter",
    'Run dumptop as root, outside any container, or use the module.',
  );
}

export function forbiddenCall(name: Call['name']): Failure {
  return new Failure('refused', `its seccomp filter forbids ${name}, which a dump needs`, 'Use the module.');
}

const canReadFilters = lazily(() => hasCapability(CAP_SYS_ADMIN) && readSeccompMode(process.pid) === 0);

function checkMode(tid: number): { hasFilters: boolean } {
  const mode = readSeccompMode(tid);
  if (mode === MODE_STRICT) throw new Failure('refused', 'it is in strict seccomp mode, which kills on any other call');
  if (mode && !canReadFilters()) throw unreadable();
  return { hasFilters: mode !== 0 };
}

/** Comes before any stop, so that a process that will be refused keeps the deadlines of its sleeps. */
export function checkFiltersAreReadable(pid: number): void {
  if (!canReadFilters()) for (const tid of listThreads(pid)) checkMode(tid);
}

/** Whether a stopped sleeper is sure to outlive restart_syscall, which it makes on waking at `pc`. */
export function allowsRestart(tid: number, pc: number): boolean {
  try {
    return new Filters(tid).allow({ name: 'restart_syscall', args: [] }, pc);
  } catch (error) {
    if (error instanceof Failure) return false;
    throw error;
  }
}

/** The seccomp filters of one stopped thread. */
export class Filters {
  private readonly programs: Buffer[];

  constructor(tid: number) {
    const { hasFilters } = checkMode(tid);
    try {
      this.programs = hasFilters ? getSeccompFilters(tid) : [];
    } catch (error) {
      throw isDenied(error) ? unreadable() : error;
    }
  }

  get isEmpty(): boolean {
    return this.programs.length === 0;
  }

  /** `pc` is the address after the instruction that makes the call. */
  allow(call: Call, pc: number): boolean {
    if (this.isEmpty) return true;
    const data = Buffer.alloc(DATA_BYTES);
    data.writeInt32LE(cpu().syscalls[call.name], DATA_AT.number);
    data.writeUInt32LE(cpu().auditArch, DATA_AT.arch);
    data.writeBigInt64LE(BigInt(pc), DATA_AT.pc);
    for (const [index, value] of call.args.entries()) data.writeBigInt64LE(BigInt(value), DATA_AT.args + 8 * index);
    return this.programs.every((program) => HARMLESS_ACTIONS.has((runFilter(program, data) ?? 0) >>> 16));
  }
}
