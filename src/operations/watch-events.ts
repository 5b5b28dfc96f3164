// What a watcher has to say. `watch --json` prints these, one a line.
import type { FailureKind } from '../errors.ts';

export const DUMP_CAUSES = ['memory', 'budget', 'pressure', 'turn', 'stopped', 'idle', 'need'] as const;
export type DumpCause = (typeof DUMP_CAUSES)[number];
export type RestoreCause =
  'room' | 'turn' | 'continued' | 'input' | 'signal' | 'deadline' | 'asked' | 'unchosen' | 'exit';

export interface WatchEvent {
  /** ISO 8601. */
  readonly time: string;
  /** `dump`, `restore` and `hold` are decisions; `dumped`, `restored` and `failed` are what came of them. */
  readonly event:
    | 'start'
    | 'reloaded'
    | 'dump'
    | 'dumped'
    | 'restore'
    | 'restored'
    | 'hold'
    | 'failed'
    | 'adopted'
    | 'gone'
    | 'keep-awake'
    | 'warning'
    | 'stop';
  /** The whole event in words. It holds a process's name, so pass it through `printable`. */
  readonly message: string;
  readonly pid?: number;
  /** All the processes of a job of several. */
  readonly pids?: readonly number[];
  readonly name?: string;
  /** The owner of the process. */
  readonly uid?: number;
  readonly cause?: DumpCause | RestoreCause;
  readonly reason?: string;
  /** The `[[rule]]` that the job is under: `rule 2 (line 14)`. */
  readonly rule?: string;
  readonly freedBytes?: number;
  /** Only for a GPU job. */
  readonly gpuFreedBytes?: number;
  /** What a job that was dumped in part has left to give. */
  readonly remainingBytes?: number;
  readonly restoredBytes?: number;
  readonly elapsedMs?: number;
  readonly error?: { readonly kind: FailureKind; readonly message: string; readonly remedy: string };
  readonly dryRun?: true;
}
