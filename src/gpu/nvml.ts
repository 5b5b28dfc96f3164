// NVIDIA's management library. Any call here may hang for good when the driver does, and may wake a sleeping GPU, so
// only a child process that can be given up on should make one. The layouts are nvml.h's, for 64 bits.
import { type Argument, type CFunction, koffi } from '../sys/libc.ts';

export interface NvmlMemory {
  readonly totalBytes: number;
  readonly freeBytes: number;
  readonly usedBytes: number;
}

export interface NvmlProcess {
  readonly pid: number;
  /** Undefined where the driver doesn't say. */
  readonly bytes: number | undefined;
}

/** A process that does both compute and graphics is in both lists, with the same memory. */
export type ProcessKind = 'Compute' | 'Graphics' | 'MPSCompute';

export interface NvmlWork {
  readonly pid: number;
  /** On the clock of `Date.now()`. */
  readonly atMs: number;
  /** The greatest of its shares of the cores, the memory bus, the encoder and the decoder. */
  readonly percent: number;
}

const [NOT_SUPPORTED, NOT_FOUND, INSUFFICIENT_SIZE, FUNCTION_NOT_FOUND] = [3, 6, 7, 13];
const NOT_AVAILABLE = 2n ** 64n - 1n;
const TEXT_BYTES = 96;
const PROCESS_BYTES = 24;
/** A sample's size, and a process's in some 535 drivers. */
const WIDE_BYTES = 32;
const UNWRITTEN = 0xa5;

const CAUSES: Readonly<Record<number, string>> = {
  4: 'this user may not use the GPU',
  9: 'the driver is not loaded',
  13: 'the driver is too old',
  15: 'the GPU has fallen off the bus',
  18: "the driver's version is not the library's",
};

export class NvmlError extends Error {
  constructor(
    call: string,
    readonly status: number,
  ) {
    super(`${CAUSES[status] ?? 'NVML failed'} (error ${status} from ${call})`);
  }
}

function check(call: string, status: number): void {
  if (status !== 0) throw new NvmlError(call, status);
}

const textOf = (buffer: Buffer): string => buffer.toString('utf8', 0, Math.max(0, buffer.indexOf(0)));

/** A device is its index. Every method throws an NvmlError where it has no answer for the driver's error. */
export class Nvml {
  private readonly library = koffi().load('libnvidia-ml.so.1');
  private readonly bound = new Map<string, CFunction>();
  private readonly handles = new Map<number, bigint>();

  /** Throws if the library is missing, or the driver doesn't answer it. */
  constructor() {
    check('nvmlInit_v2', this.call('nvmlInit_v2', ''));
  }

  /** An open library keeps every GPU awake. */
  close(): void {
    this.call('nvmlShutdown', '');
  }

  /** Such as `580.178.04`. */
  driverVersion(): string {
    const text = Buffer.alloc(TEXT_BYTES);
    check('nvmlSystemGetDriverVersion', this.call('nvmlSystemGetDriverVersion', 'void *, uint32_t', text, TEXT_BYTES));
    return textOf(text);
  }

  devices(): number[] {
    const count = new Uint32Array(1);
    check('nvmlDeviceGetCount_v2', this.call('nvmlDeviceGetCount_v2', 'void *', count));
    return Array.from({ length: count[0] ?? 0 }, (_, index) => index);
  }

  name(device: number): string {
    return this.text('Name', device);
  }

  /** Unlike the index, it is the same in every container and after a reboot. */
  uuid(device: number): string {
    return this.text('UUID', device);
  }

  /** Undefined for a GPU that has no memory of its own. */
  memory(device: number): NvmlMemory | undefined {
    const figures = new BigUint64Array(3);
    const status = this.get('MemoryInfo', device, 'void *', figures);
    if (status === NOT_SUPPORTED) return undefined;
    check('nvmlDeviceGetMemoryInfo', status);
    const [totalBytes = 0, freeBytes = 0, usedBytes = 0] = Array.from(figures, Number);
    return { totalBytes, freeBytes, usedBytes };
  }

  hasMig(device: number): boolean {
    const current = new Uint32Array(1);
    const status = this.get('MigMode', device, 'void *, void *', current, new Uint32Array(1));
    if (status === NOT_SUPPORTED) return false;
    check('nvmlDeviceGetMigMode', status);
    return current[0] !== 0;
  }

  /** Empty where the GPU doesn't support that kind. */
  processes(device: number, kind: ProcessKind): NvmlProcess[] {
    const query = `${kind}RunningProcesses_v3`;
    const { status, count, entries } = list((room, into) => this.get(query, device, 'void *, void *', room, into));
    if (status === NOT_SUPPORTED) return [];
    check(`nvmlDeviceGet${query}`, status);
    const isWide = entries.subarray(count * PROCESS_BYTES, count * WIDE_BYTES).some((byte) => byte !== UNWRITTEN);
    return Array.from({ length: count }, (_, index) => {
      const at = index * (isWide ? WIDE_BYTES : PROCESS_BYTES);
      const bytes = entries.readBigUInt64LE(at + 8);
      return { pid: entries.readUInt32LE(at), bytes: bytes === NOT_AVAILABLE ? undefined : Number(bytes) };
    });
  }

  /** The driver's samples since a time. An idle process has none. Undefined where the GPU keeps none, as under MIG. */
  work(device: number, sinceMs: number): NvmlWork[] | undefined {
    const since = Math.floor(sinceMs * 1000);
    const { status, count, entries } = list((room, into) =>
      this.get('ProcessUtilization', device, 'void *, void *, uint64_t', into, room, since),
    );
    if (status === NOT_SUPPORTED) return undefined;
    if (status === NOT_FOUND) return [];
    check('nvmlDeviceGetProcessUtilization', status);
    return Array.from({ length: count }, (_, index) => {
      const at = index * WIDE_BYTES;
      const percent = Math.max(...[16, 20, 24, 28].map((offset) => entries.readUInt32LE(at + offset)));
      return { pid: entries.readUInt32LE(at), atMs: Number(entries.readBigUInt64LE(at + 8)) / 1000, percent };
    });
  }

  private text(query: string, device: number): string {
    const text = Buffer.alloc(TEXT_BYTES);
    check(`nvmlDeviceGet${query}`, this.get(query, device, 'void *, uint32_t', text, TEXT_BYTES));
    return textOf(text);
  }

  private get(query: string, device: number, types: string, ...args: Argument[]): number {
    return this.call(`nvmlDeviceGet${query}`, `uint64_t, ${types}`, this.handleOf(device), ...args);
  }

  private handleOf(device: number): bigint {
    const handle = BigUint64Array.of(this.handles.get(device) ?? 0n);
    const name = 'nvmlDeviceGetHandleByIndex_v2';
    if (!handle[0]) check(name, this.call(name, 'uint32_t, void *', device, handle));
    this.handles.set(device, handle[0] ?? 0n);
    return handle[0] ?? 0n;
  }

  private call(name: string, types: string, ...args: Argument[]): number {
    let bound = this.bound.get(name);
    try {
      bound ??= this.library.func(`int ${name}(${types})`) as unknown as CFunction;
    } catch (error) {
      if (String(error).includes('Cannot find function')) return FUNCTION_NOT_FOUND;
      throw error;
    }
    this.bound.set(name, bound);
    return bound(...args);
  }
}

/** Asks again with more room while the list outgrows it. */
function list(ask: (room: Uint32Array, into: Buffer) => number): { status: number; count: number; entries: Buffer } {
  for (let room = 64, tries = 1; ; tries++) {
    const counted = Uint32Array.of(room);
    const entries = Buffer.alloc(room * WIDE_BYTES, UNWRITTEN);
    const status = ask(counted, entries);
    const count = counted[0] ?? 0;
    if (status !== INSUFFICIENT_SIZE || tries === 4) return { status, count: Math.min(count, room), entries };
    room = 2 * Math.max(room, count);
  }
}
