import type { Plan } from '../areas/plan.ts';
import { Failure } from '../errors.ts';
import type { ImageHeader } from '../image/format.ts';
import type { ByteSink, ByteSource } from '../image/streams.ts';
import type { Target } from '../proc/target.ts';
import type { HeldMember, Member, Tie } from './shared/member.ts';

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
}

/** A process that is standing still. Disposal, or dumptop's death, lets it go on unless `free` has begun. */
export interface Hold extends AsyncDisposable {
  /** The dump's id: 32 hex digits. */
  readonly id: string;
  /** An upper bound on the size of the plain image. */
  readonly maxImageBytes: number;
  /** The pages that the image will hold, where the engine has planned them in TypeScript. */
  readonly plan?: Plan;
  /** Where the engine can keep the process waiting for shared memory too. */
  readonly member?: HeldMember;
  /** Writes the whole plain image. The caller finishes the sink. */
  writeImage(sink: ByteSink, observer: Observer): Promise<void>;
  /** Parks the process and frees its memory. Call it only once the image is durable. */
  free(): Promise<void>;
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
  /**
   * Verifies the plain image and puts its pages back, while the process stays held.
   * `admit` sees the header before any page is written, and throws to refuse.
   */
  fill(source: ByteSource, observer: Observer, admit: (header: ImageHeader) => void): Promise<void>;
  resume(): Promise<void>;
}

/** One way to take a process's memory and give it back. Every method throws a Failure that says why it can't. */
export interface Engine {
  readonly name: EngineName;
  hold(target: Target, options: HoldOptions): Promise<Hold>;
  beginRestore(target: Target, options: FillOptions): Promise<PendingRestore>;
}

/** What the process itself, or the module, says about a dump. It outranks any record in the store. */
export interface DumpMark {
  readonly engine: EngineName;
  readonly id: string;
  readonly tie?: Tie;
}
