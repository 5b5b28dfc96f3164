// What the code for shared memory needs from the engine that holds a process.
import type { Range, RangeList } from '../../areas/ranges.ts';
import type { Target } from '../../proc/target.ts';
import type { ProcessMemory } from '../memory.ts';

/** What the shared part of the image was when it was written. An image's own checksums can be made again after an edit. */
export interface Fingerprint {
  /** Of the part up to its pages, and of all that may be missing from memory. */
  readonly tablesDigest: number;
  readonly digest: number;
  /** Nothing was freed from this address of the part on. A multiple of 2 MiB, or infinite. */
  readonly endAddress: number;
}

/** The part of an image that holds a dumped process's shared memory. The process's note names it. */
export interface SharedPart {
  /** The process whose image that is. It may have ended since. */
  readonly imagePid: number;
  /** The first 8 hex digits of that image's id. */
  readonly idPrefix: string;
  /** The memory may be missing. While that is said of any member, none has run since the dump. */
  readonly isOut: boolean;
  /** Where not all of it may be missing: how many records of the shared part hold what is. */
  readonly records?: number;
  /** Only while it is out, and not in the notes of earlier releases. */
  readonly fingerprint?: Fingerprint;
}

export function sharedPartOf({ pid, id }: { readonly pid: number; readonly id: string }, isOut: boolean): SharedPart {
  return { imagePid: pid, idPrefix: id.slice(0, 8), isOut };
}

export function isPartOf(
  sharedPart: SharedPart | undefined,
  { pid, id }: { readonly pid: number; readonly id: string },
): sharedPart is SharedPart {
  return sharedPart?.imagePid === pid && id.startsWith(sharedPart.idPrefix);
}

export interface Member {
  readonly target: Target;
  /** A thread through which to look at it. */
  readonly tid: number;
  readonly memory: ProcessMemory;
  readSharedPart(): SharedPart | undefined;
  /** Only once it is parked. */
  writeSharedPart(sharedPart: SharedPart | undefined): void;
}

export interface HeldMember extends Member {
  /** Addresses that the kernel reads or writes while it is parked. */
  readonly keep: readonly Range[];
  /** It has a ring, AIO or a device that may pin pages, and nothing shows which shared pages those are. */
  readonly mayPin: boolean;
  /** The addresses in this range of shared memory whose pages are in memory, whoever has them mapped. */
  findResident(range: Range): Promise<Range[]>;
  /** Throws unless it can do so, and gives the step that has it free the shared memory at those of these addresses that lie in a span, once parked. */
  prepareRemoval(ranges: RangeList): (span: Range) => Promise<void>;
}
