// The channel between a caller and its child dumptop: a socket on a descriptor of its own, with one JSON object a line.

import type { FailureDetails } from '../operations/failures.ts';
import type { Progress } from '../operations/progress.ts';

/** Names the descriptor. The child removes both variables, so a `--pipe` command never sees them. */
export const CHANNEL_VARIABLE = 'DUMPTOP_CHANNEL';
/** Set if the end of the caller is a request to stop. */
export const STOP_WITH_CALLER_VARIABLE = 'DUMPTOP_STOP_WITH_CALLER';

/** The first argument of a child that waits for its command. No help lists it. */
export const STANDBY_COMMAND = 'stand-by';

/** The one line that such a child is sent. */
export interface Assignment {
  readonly args: readonly string[];
}

export interface FailureMessage {
  readonly type: 'failure';
  readonly error: FailureDetails;
  /** What could not be done, as in `cannot dump 740 (sendmail): `. */
  readonly lead: string;
  /** How the process was left, in whole sentences. */
  readonly state: string;
  readonly process?: { readonly pid: number; readonly name: string | null };
}

/** What the child sends. Once it has its command, the caller sends only a line break, in answer to `ready` or `held`. */
export type Message =
  | { readonly type: 'output'; readonly value: unknown }
  | { readonly type: 'progress'; readonly progress: Progress }
  | { readonly type: 'warning'; readonly message: string }
  | FailureMessage
  /** A standby has loaded its code. */
  | { readonly type: 'standing-by' }
  /** A standby has its command, and has done nothing yet. */
  | { readonly type: 'begun' }
  /** It has started up, and waits for the handover. */
  | { readonly type: 'ready' }
  /** It holds all the processes, and waits for approval. Only `--await-approval` sends it. */
  | { readonly type: 'held' }
  /** Its result is whole, but it stays: `dump --wake`. */
  | { readonly type: 'staying' };
