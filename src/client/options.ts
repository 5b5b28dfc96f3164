// What a caller can ask of each command. An option is its flag's name in camel case.
import type { EngineChoice } from '../engine/select.ts';
import type { CompressChoice } from '../operations/dump/compression.ts';
import type { Progress } from '../operations/progress.ts';
import type { Order } from '../operations/room.ts';
import type { ProcessId } from '../proc/target.ts';
import type { ApplicationSelector } from '../processes/application.ts';
import type { ListSortKey } from '../processes/sort-keys.ts';
import type { Standby } from './standby.ts';

export interface Listeners {
  /** Aborting makes the command back out, unless it is past the point of no return. */
  readonly signal?: AbortSignal;
  /** At each new phase of a dump or a restore, whenever memory comes back, and at most ten times a second between. */
  onProgress?(progress: Progress): void;
  /** Something that went wrong without failing the command. */
  onWarning?(message: string): void;
}

export interface Controls extends Listeners {
  /**
   * For a dump. The child starts up, and touches the process only once this has resolved; if it rejects, the dump is
   * cancelled. `startMs` is how long the start took.
   */
  onReady?(startMs: number): void | Promise<void>;
  /** For a dump. All the processes stand still, and nothing is written yet. Aborting `signal` here lets them go on. */
  onHeld?(): void | Promise<void>;
  /** Cancels a child that has said nothing for so long, as behind a hung disk or `--pipe` command. */
  readonly maxSilenceMs?: number;
  /** The end of the caller cancels the command. Otherwise the command runs to its end. */
  readonly stopWithCaller?: boolean;
  /** For a dump or a restore: runs it, if it has a child waiting. */
  readonly standby?: Pick<Standby, 'assign'>;
  /** Changes to the child's environment. Undefined removes a variable. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

export interface DumpRequest extends ApplicationSelector {
  /** Stop once this much is back: bytes, or text such as `2G` or `25%`. A further dump takes more. */
  readonly free?: number | string;
  /** They give `free` together, and only the applications that it needs are paused. */
  readonly asNeeded?: boolean;
  /** A new file, or a folder. The default is the store. */
  readonly output?: string;
  /** A shell command that gets the image. Memory is freed only if it succeeds. */
  readonly pipe?: string;
  readonly compress?: CompressChoice;
  /** Take their descendants too, all as one. */
  readonly tree?: boolean;
  /** Hold all before writing any, and dump all or none. */
  readonly together?: boolean;
  /** Take also the pages shared with a forked relative. They come back as copies. */
  readonly includeShared?: boolean;
  /** Take also shared memory that has a name. A program that opens it meanwhile sees zeros. */
  readonly includeNamed?: boolean;
  /** Allow a tmpfs, an existing file, or a process that the session needs. */
  readonly force?: boolean;
  /** Leave a process behind that restores each when it is needed, or when `signal` aborts. */
  readonly wake?: boolean;
  /** With `pipe`: the shell command that fetches the image again. It implies `wake`. */
  readonly restorePipe?: string;
  /** A note to keep with the dump. */
  readonly label?: string;
  /** Refuse a PID that now belongs to a process with another start time (field 22 of /proc/PID/stat). */
  readonly expect?: readonly ProcessId[];
  /** Refuse a process that is not partly dumped. */
  readonly addOnly?: boolean;
  /** Take a GPU job too. The library does unless this is false. */
  readonly gpu?: boolean;
  readonly engine?: EngineChoice;
}

export interface RestoreRequest extends ApplicationSelector {
  /** The image's file. The default is wherever the dump put it. */
  readonly input?: string;
  /** A shell command that prints the image. */
  readonly pipe?: string;
  /** Every dumped process of this store, in place of PIDs. */
  readonly all?: boolean;
  /** Their dumped descendants too, all as one. */
  readonly tree?: boolean;
  /** All are back before any runs. */
  readonly together?: boolean;
  /** Go ahead although memory is short, or the image is another user's. */
  readonly force?: boolean;
  /** Has no effect: a process is restored by the engine that dumped it. */
  readonly engine?: EngineChoice;
}

export interface MapsRequest extends ApplicationSelector {
  /** Only the totals: `areas` is empty. */
  readonly summary?: boolean;
  /** Read no pages, and so count pages of zeros as written. */
  readonly quick?: boolean;
  /** Don't ask the GPU's driver, so `gpuBytes` is null. */
  readonly skipGpu?: boolean;
  readonly includeShared?: boolean;
  readonly includeNamed?: boolean;
  /** With their descendants, as if all were dumped as one. */
  readonly tree?: boolean;
  /** As if they were dumped as one. */
  readonly together?: boolean;
}

export interface ImagesRequest {
  /** For root: these users' dumps, from their own stores too. */
  readonly user?: Users;
}

export interface PruneRequest {
  /** Also the `foreign` images with these ids, on the caller's word that their processes are gone. */
  readonly foreign?: readonly string[];
}

/** By name or number. */
export type Users = string | number | ReadonlyArray<string | number>;

export interface ListRequest extends ApplicationSelector {
  /** Only these. */
  readonly pids?: readonly number[];
  readonly user?: Users;
  /** Only those with this in their name or command line, in any case. `a|b` takes either. */
  readonly filter?: string;
  readonly sortKey?: ListSortKey;
  /** Each process comes right before its descendants. */
  readonly tree?: boolean;
}

/** Bytes, or text such as `2G` or `10%`. */
export type Size = number | string;
/** Seconds, or text such as `30s` or `10m`. */
export type Duration = number | string;
/** A regular expression without flags, or its text. */
export type Pattern = string | RegExp;

export interface WatchRequest
  extends Pick<
    DumpRequest,
    'output' | 'pipe' | 'restorePipe' | 'compress' | 'includeShared' | 'includeNamed' | 'engine'
  > {
  /** Only these. The watcher ends when they all have. */
  readonly pids?: readonly number[];
  readonly match?: Pattern | readonly Pattern[];
  readonly avoid?: Pattern | readonly Pattern[];
  readonly prefer?: Pattern | readonly Pattern[];
  readonly user?: Users;
  readonly avoidUser?: Users;
  readonly preferUser?: Users;
  /** Groups of users, by name or number. */
  readonly group?: Users;
  readonly unit?: string | readonly string[];
  readonly cgroup?: string | readonly string[];
  /** A file of rules. A bad one is a `warning` event, and nothing is dumped until it is mended. */
  readonly config?: string;
  readonly configIfPresent?: string;
  /** A shell command to run for each event. It is no callback: the loop gets the events. */
  readonly onEvent?: string | readonly string[];
  readonly minAvailable?: Size;
  /** Dump stopped and idle GPU jobs too. */
  readonly gpu?: boolean;
  readonly minGpuAvailable?: Size;
  /** A percentage. */
  readonly maxPressure?: number | string;
  readonly budget?: Size;
  readonly userBudget?: Size;
  readonly minSize?: Size;
  readonly stoppedFor?: Duration;
  readonly idleFor?: Duration;
  readonly turn?: Duration;
  readonly maxAwake?: Duration;
  readonly metricsFile?: string;
  /** Say what it would do, and touch nothing. */
  readonly dryRun?: boolean;
}

export interface RoomRequest
  extends Pick<
    WatchRequest,
    | 'pids'
    | 'match'
    | 'avoid'
    | 'user'
    | 'avoidUser'
    | 'minSize'
    | 'idleFor'
    | 'output'
    | 'compress'
    | 'engine'
    | 'dryRun'
  > {
  /** As for `run --need`. */
  readonly need: string;
  /** `need` is of the GPU's memory. */
  readonly gpu?: boolean;
  /** Just these jobs, in place of a proposal. */
  readonly orders?: readonly Order[];
  /** For a dry run: judge every job, also those that are not needed. */
  readonly thorough?: boolean;
}
