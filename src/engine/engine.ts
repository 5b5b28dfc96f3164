import type { Plan } from '../areas/plan.ts';
import { Failure } from '../errors.ts';
import type { ImageEnd } from '../image/end.ts';
import type { ImageHeader } from '../image/format.ts';
import type { ByteSink, ByteSource } from '../image/streams.ts';
import type { Target } from '../proc/target.ts';
import type { Checkpoint } from '../store/record.ts';
import type { HeldMember, Member } from './shared/member.ts';

export type EngineName = ImageHeader['engine'];

/** The module's refusal of a process that the ptrace engine has a way to hold. */
export class LeftToPtrace extends Failure {}

/** Follows a copy, and may stop it. Bytes are those of the process's memory, before compression. */
export interface Observer {
  readonly signal: AbortSignal;
  advance(bytes: number): void;
}

export interface HoldOptions {
  /** Take also the pages that are still shared with a relative after fork. */
  readonly includeShared: boolean;
  /** Take also shared memory that has a name, by which another program could open it meanwhile. */
  readonly includeNamed?: boolean;
  /** Stop once this much is back: a size or a percentage. */
  readonly free?: string;
  /** The caller has seen to it that the GPU's driver can't reach the process, so its devices are no hazard. */
  readonly ignoresGpu?: boolean;
}

/** Some memory that has gone to the sink. */
export interface Segment {
  /** Pages of zeros are among them. */
  readonly memoryBytes: number;
  /** The image so far. Undefined if the engine has ended the image itself. */
  readonly end?: ImageEnd & { readonly address?: number };
  /** Call it for each segment in turn, once the segment is durable and the process is parked. */
  free(): Promise<void>;
}

/** Writes the next segment, of `bytes` of memory or a little more. The one before it may be freed meanwhile. */
export type SegmentWriter = (bytes: number) => Promise<Segment>;

/** A process that stands still, with its dump planned. Disposal, or dumptop's death, lets it go on unless it is parked. */
export interface Hold extends AsyncDisposable {
  /** The dump's id: 32 hex digits. */
  readonly id: string;
  /** An upper bound on the size of the plain image. */
  readonly maxImageBytes: number;
  /** The memory that there is to write. */
  readonly memoryBytes: number;
  /** For a partly dumped process: where its image goes on. */
  readonly from?: Checkpoint;
  /**
   * Writes all that a restore needs besides the pages, and gives the writer of those. The caller ends the plain image,
   * and finishes the sink. `sharers` say that shared memory will follow.
   */
  saveThreads(sink: ByteSink, observer: Observer, sharers?: readonly number[]): Promise<SegmentWriter>;
  /** The point of no return, so the image must be durable up to the end of this segment. A parked process stays so. */
  park(durable: Segment): Promise<void>;
}

/** A hold that can say which pages it will write. The module keeps that to itself. */
export interface HoldWithPlan extends Hold {
  readonly plan: Plan;
}

/** A hold that can keep its process waiting for shared memory too. */
export interface HoldWithSharing extends Hold {
  readonly member: HeldMember;
}

export const hasPlan = (hold: Hold): hold is HoldWithPlan => 'plan' in hold;
export const takesSharedMemory = (hold: Hold): hold is HoldWithSharing => 'member' in hold;

/** What there is of the dump of a partly dumped process. */
export interface EarlierImage {
  readonly source: ByteSource;
  /** One of them is where its process says that the image stands. */
  readonly checkpoints: readonly Checkpoint[];
}

export function cannotAddTo(why: string): Failure {
  return new Failure('refused', `it is partly dumped, and ${why}`, 'To take more, restore it and dump it again.');
}

export interface FillOptions {
  /** Go on although memory runs short. */
  readonly force: boolean;
}

/** A dumped process on its way back. Disposal, or dumptop's death, leaves it dumped unless `resume` has begun. */
export interface PendingRestore extends AsyncDisposable {
  readonly id: string;
  /** The memory that the restore will take, where the engine knows it better than the header's upper bound. */
  readonly memoryBytes?: number;
  readonly member?: Member;
  /** The dump ended while it moved the GPU's memory. Its image is in the store, wherever the memory was to go. */
  readonly isInStore?: boolean;
  /**
   * Verifies the plain image and puts its pages back, while the process stays held.
   * `admit` sees the header before any page is written, and throws to refuse.
   */
  fill(source: ByteSource, observer: Observer, admit: (header: ImageHeader) => void): Promise<void>;
  /** After `fill`, and once shared memory is released: gives a GPU job its GPU again. */
  returnGpu?(): Promise<void>;
  resume(): Promise<void>;
}

/** One way to take a process's memory and give it back. Every method throws a Failure that says why it can't. */
export interface Engine {
  readonly name: EngineName;
  hold(target: Target, options: HoldOptions): Promise<Hold>;
  /** For taking more from a partly dumped process. */
  holdAgain(target: Target, image: EarlierImage): Promise<Hold>;
  beginRestore(target: Target, options: FillOptions): Promise<PendingRestore>;
}
