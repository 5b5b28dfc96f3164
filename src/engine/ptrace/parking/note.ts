// The stub and the note beside it, in the last bytes of the process's [vdso]. A later release must still read both.

import { cpu } from '../../../arch/index.ts';
import { Failure } from '../../../errors.ts';
import type { NeededPart } from '../../../image/reader.ts';
import { readText } from '../../../proc/read.ts';
import type { ProcessId } from '../../../proc/target.ts';
import { readU64, writeU64 } from '../../../sys/u64.ts';
import type { ProcessMemory } from '../../memory.ts';
import type { Fingerprint, SharedPart } from '../../shared/member.ts';

/**
 * `parking`: all memory is there, and some threads may be running. `freeing`: every thread is parked, and memory
 * may be missing. `resuming`: all memory is back, and some threads may be running.
 */
const PHASES = ['none', 'parking', 'freeing', 'resuming'] as const;
export type Phase = (typeof PHASES)[number];

/** `whole`: one dump took all. `partial`: more could be taken. `completed`: a later dump took the rest. */
const EXTENTS = ['whole', 'partial', 'completed'] as const;
export type Extent = (typeof EXTENTS)[number];

/**
 * Of a GPU job, in the phase `parking`. `locking`: no thread is parked, and the image may be empty. `leaving`: the image
 * has the threads and nothing else, and the GPU's memory may be in RAM.
 */
const GPU_STEPS = [undefined, 'locking', 'leaving'] as const;

export interface Note {
  readonly phase: Phase;
  readonly extent: Extent;
  readonly id: string;
  /** Of the image up to its pages, and of all that may be missing from memory. */
  readonly tablesDigest: number;
  readonly digest: number;
  readonly pages: number;
  /** Every page that the image lists as freed, and that lies below this address, is the image's to give back. */
  readonly freedBelow?: number;
  /** A restore has begun to write pages, and has not taken them back. */
  readonly isFilling?: boolean;
  readonly sharedPart?: SharedPart;
  readonly gpuStep?: (typeof GPU_STEPS)[number];
}

const MAGIC = 'dumptop1';
const AT = {
  magic: 32,
  phase: 40,
  /** The first release reads these two as part of the phase, and so leaves alone a process that has either. */
  sharedPart: 41,
  extent: 42,
  pid: 44,
  /** Earlier releases read it as part of the PID, which they look at only in phases in which this is 0. */
  isFilling: 47,
  startTicks: 48,
  id: 56,
  tablesDigest: 72,
  digest: 76,
  pages: 80,
  sharedRecords: 85,
  /** Only without a shared part. */
  gpuStep: 85,
  imagePid: 88,
  imageId: 92,
  /** Only without a shared part, which goes after all of a process's own memory. It is 1 more, and 0 for unknown. */
  freedBelow: 88,
};
/** It takes the place of the PID and the start time, which matter only while a thread may run and fork. */
const FINGERPRINT_AT = { end: 43, tablesDigest: 48, digest: 52 } as const;
const END_UNIT_BYTES = 2 * 2 ** 20;
/** The top bit of the end, which is big-endian so that this lies in a byte that is otherwise 0. */
const HAS_FINGERPRINT = 2 ** 31;
const NO_END = HAS_FINGERPRINT - 1;
const SHARED = { none: 0, inPlace: 1, out: 2 } as const;
const FIELD_BYTES = { pid: 3, pages: 5, sharedRecords: 3 } as const;
const NOTE_BYTES = 96;

const ELF_AT = { class: 4, programHeaders: 32, programHeaderCount: 56 } as const;
const SEGMENT_AT = { offset: 8, fileBytes: 32, next: 56 } as const;
const ELF_MAGIC = '\x7fELF';
const ELFCLASS64 = 2;

export function findVdso(tid: number): readonly [start: number, end: number] | undefined {
  const maps = readText(`/proc/${tid}/maps`) ?? '';
  const [, start, end] = /^([0-9a-f]+)-([0-9a-f]+) \S+ \S+ 00:00 0 +\[vdso\]$/m.exec(maps) ?? [];
  return start && end ? [Number.parseInt(start, 16), Number.parseInt(end, 16)] : undefined;
}

export function neededPartOf({ extent, pages, digest }: Note): NeededPart | undefined {
  return extent === 'partial' ? { pages, digest } : undefined;
}

function encodeFingerprint({ tablesDigest, digest, endAddress }: Fingerprint, bytes: Buffer): void {
  bytes.writeUInt32LE(tablesDigest, FINGERPRINT_AT.tablesDigest);
  bytes.writeUInt32LE(digest, FINGERPRINT_AT.digest);
  bytes.writeUInt32BE(HAS_FINGERPRINT + Math.min(NO_END, endAddress / END_UNIT_BYTES), FINGERPRINT_AT.end);
}

function decodeFingerprint(bytes: Buffer): Fingerprint | undefined {
  const units = bytes.readUInt32BE(FINGERPRINT_AT.end) - HAS_FINGERPRINT;
  if (units < 0) return undefined;
  return {
    tablesDigest: bytes.readUInt32LE(FINGERPRINT_AT.tablesDigest),
    digest: bytes.readUInt32LE(FINGERPRINT_AT.digest),
    endAddress: units === NO_END ? Number.POSITIVE_INFINITY : units * END_UNIT_BYTES,
  };
}

function decodeSharedPart(bytes: Buffer): SharedPart | undefined {
  if (bytes[AT.sharedPart] === SHARED.none) return undefined;
  return {
    imagePid: bytes.readUInt32LE(AT.imagePid),
    idPrefix: bytes.toString('hex', AT.imageId),
    isOut: bytes[AT.sharedPart] === SHARED.out,
    records: bytes.readUIntLE(AT.sharedRecords, FIELD_BYTES.sharedRecords) || undefined,
    fingerprint: decodeFingerprint(bytes),
  };
}

function decodeFreedBelow(bytes: Buffer): number | undefined {
  const extent = EXTENTS[bytes.readUInt8(AT.extent)];
  if (extent === 'whole') return Number.POSITIVE_INFINITY;
  const stored = extent === 'partial' && bytes[AT.sharedPart] === SHARED.none ? readU64(bytes, AT.freedBelow) : 0;
  return stored > 0 ? stored - 1 : undefined;
}

export class NoteSlot {
  /** The address of the stub. */
  readonly stub: number;

  constructor(
    private readonly memory: ProcessMemory,
    private readonly owner: ProcessId,
    private readonly vdso: readonly [number, number],
  ) {
    this.stub = vdso[1] - NOTE_BYTES;
  }

  holds(pc: number): boolean {
    return pc >= this.stub && pc < this.stub + AT.magic;
  }

  /** Refuses unless the slot lies beyond everything that the vdso runs or reads. */
  checkRoom(): void {
    const [start, end] = this.vdso;
    const elf = this.memory.peek(start, Buffer.alloc(end - start));
    if (elf.toString('latin1', 0, 4) !== ELF_MAGIC || elf[ELF_AT.class] !== ELFCLASS64) {
      throw new Failure('refused', 'it is not a 64-bit process');
    }
    for (let index = 0; index < elf.readUInt16LE(ELF_AT.programHeaderCount); index++) {
      const at = readU64(elf, ELF_AT.programHeaders) + index * SEGMENT_AT.next;
      if (start + readU64(elf, at + SEGMENT_AT.offset) + readU64(elf, at + SEGMENT_AT.fileBytes) > this.stub) {
        throw new Failure('refused', "this kernel's vdso has no room to park a process in", 'Use the module.');
      }
    }
  }

  read(): Note | undefined {
    const bytes = this.memory.peek(this.stub, Buffer.alloc(NOTE_BYTES));
    const phase = PHASES[bytes.readUInt8(AT.phase)];
    // A child forked by a thread that was not yet parked has a copy.
    const isOwn =
      bytes.readUIntLE(AT.pid, FIELD_BYTES.pid) === this.owner.pid &&
      readU64(bytes, AT.startTicks) === this.owner.startTicks;
    if (bytes.toString('latin1', AT.magic, AT.phase) !== MAGIC || !phase || phase === 'none') return undefined;
    if (!isOwn && phase !== 'freeing') return undefined;
    return {
      phase,
      extent: EXTENTS[bytes.readUInt8(AT.extent)] ?? 'partial',
      id: bytes.toString('hex', AT.id, AT.tablesDigest),
      tablesDigest: bytes.readUInt32LE(AT.tablesDigest),
      digest: bytes.readUInt32LE(AT.digest),
      pages: bytes.readUIntLE(AT.pages, FIELD_BYTES.pages),
      freedBelow: decodeFreedBelow(bytes),
      isFilling: bytes[AT.isFilling] === 1,
      sharedPart: decodeSharedPart(bytes),
      gpuStep: bytes[AT.sharedPart] === SHARED.none ? GPU_STEPS[bytes.readUInt8(AT.gpuStep)] : undefined,
    };
  }

  /** One write inside one page: it happens whole or not at all. */
  write(note: Note): void {
    const bytes = Buffer.alloc(NOTE_BYTES);
    cpu().stub.code.copy(bytes);
    bytes.write(MAGIC, AT.magic, 'latin1');
    bytes.writeUInt32LE(PHASES.indexOf(note.phase), AT.phase);
    bytes.writeUInt8(EXTENTS.indexOf(note.extent), AT.extent);
    bytes.writeUInt32LE(this.owner.pid, AT.pid);
    bytes.writeUInt8(Number(note.isFilling ?? false), AT.isFilling);
    writeU64(bytes, this.owner.startTicks, AT.startTicks);
    bytes.write(note.id, AT.id, 'hex');
    bytes.writeUInt32LE(note.tablesDigest, AT.tablesDigest);
    bytes.writeUInt32LE(note.digest, AT.digest);
    bytes.writeUIntLE(note.pages, AT.pages, FIELD_BYTES.pages);
    bytes.writeUInt8(GPU_STEPS.indexOf(note.gpuStep), AT.gpuStep);
    if (!note.sharedPart && note.extent === 'partial') writeU64(bytes, (note.freedBelow ?? -1) + 1, AT.freedBelow);
    if (note.sharedPart) {
      bytes.writeUInt8(note.sharedPart.isOut ? SHARED.out : SHARED.inPlace, AT.sharedPart);
      bytes.writeUIntLE(note.sharedPart.records ?? 0, AT.sharedRecords, FIELD_BYTES.sharedRecords);
      bytes.writeUInt32LE(note.sharedPart.imagePid, AT.imagePid);
      bytes.write(note.sharedPart.idPrefix, AT.imageId, 'hex');
      if (note.sharedPart.isOut && note.sharedPart.fingerprint) encodeFingerprint(note.sharedPart.fingerprint, bytes);
    }
    this.memory.poke(this.stub, bytes);
  }

  setFilling(isFilling: boolean): void {
    this.memory.poke(this.stub + AT.isFilling, Buffer.of(Number(isFilling)));
  }

  setPhase(phase: Phase): void {
    this.memory.poke(this.stub + AT.phase, Buffer.of(PHASES.indexOf(phase)));
  }
}
