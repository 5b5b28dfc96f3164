// What a watcher is asked, and what it answers. `status --json` prints the reports.
import type { FailureKind } from '../../errors.ts';
import type { DumpCause } from '../../operations/watch-events.ts';

export const JOB_STATES = ['running', 'stopped', 'dumping', 'dumped', 'restoring'] as const;
export type JobState = (typeof JOB_STATES)[number];

export interface JobStatus {
  readonly pid: number;
  readonly pids: readonly number[];
  readonly name: string;
  readonly uid: number;
  readonly state: JobState;
  /** What a dump would gain or, from the dump on, what the restore will take. */
  readonly bytes: number;
  /** The rule that it is under, and what that does. */
  readonly rule: string;
  /** What it waits for, or why it is left alone. */
  readonly why: string;
  readonly cause: DumpCause | null;
  /** ISO 8601. */
  readonly awakeUntil: string | null;
}

export interface Totals {
  readonly jobs: Readonly<Record<JobState, number>>;
  readonly freedBytes: number;
  readonly storedBytes: number;
}

export interface WatcherReport {
  readonly pid: number;
  readonly uid: number;
  /** Null for another user, as it may name users and their programs. */
  readonly summary: string | null;
  readonly maxAwakeMs: number;
  /** Of every user's jobs. */
  readonly totals: Totals;
  /** Of the caller's. */
  readonly jobs: readonly JobStatus[];
}

export type Question =
  | { readonly ask: 'status'; readonly pid?: number }
  | { readonly ask: 'keep-awake'; readonly pid: number; readonly forMs: number };

export type Answer =
  | { readonly report: WatcherReport }
  | { readonly error: { readonly kind: FailureKind; readonly message: string; readonly remedy: string } };
