import type { EngineChoice } from '../engine/select.ts';
import type { CompressChoice } from '../operations/dump/compression.ts';
import type { Progress } from '../operations/progress.ts';
import type { ProcessId } from '../proc/target.ts';
import type { Pattern } from '../text/patterns.ts';
import type { Choosers } from './choosers.ts';
import type { Rule } from './policy/rule.ts';
import type { Policy } from './policy/world.ts';

export interface ChoosingRule extends Rule {
  /** A process must pass them all: the rule's own, and those at the top of its file. */
  readonly choosers: readonly Choosers[];
}

/** Its own choosers are the flags'. They narrow every rule, and say whose earlier dumps are adopted. */
export interface Selection extends Choosers {
  readonly processes?: readonly ProcessId[];
  /** The first that matches a process wins. */
  readonly rules: readonly ChoosingRule[];
  readonly prefer?: readonly Pattern[];
  readonly preferUids?: readonly number[];
  /** Whether a session is that of an `--on-event` command, whose dump would be one more event. */
  isHookSession?(session: number): boolean;
}

export interface Limits {
  /** A size or a percentage, as typed: each pool has its own 100%. */
  readonly minAvailable?: string;
  /** The same, for each GPU. */
  readonly minGpuAvailable?: string;
  /** For the jobs of all rules together, and for those of each user. */
  readonly budgetBytes?: number;
  readonly userBudgetBytes?: number;
}

/** Where images go, and how. */
export interface Storage {
  /** A folder. */
  readonly output?: string;
  readonly pipe?: string;
  readonly restorePipe?: string;
  readonly compress: CompressChoice;
  readonly engine: EngineChoice;
  readonly includeShared?: boolean;
  readonly includeNamed?: boolean;
  /** A dump backs out if the watcher is killed, for no other is likely to pick it up. */
  readonly stopsWithWatcher?: boolean;
  readonly onDumpProgress?: (progress: Progress) => void;
}

/** A watcher's are replaced in place when its file changes, so keep this object, and no part of it. */
export interface Settings {
  readonly selection: Selection;
  readonly limits: Limits;
  readonly policy: Policy;
  readonly storage: Storage;
  readonly isDryRun: boolean;
  /** The longest that a user may ask to have a job kept awake. */
  readonly maxAwakeMs: number;
  /** Absolute. */
  readonly metricsFile?: string;
  /** The file that the rules are from, or should have been. */
  readonly file?: { readonly path: string; readonly isGood: boolean };
}
