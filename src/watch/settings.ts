import type { EngineChoice } from '../engine/select.ts';
import type { CompressChoice } from '../operations/dump/compression.ts';
import type { Progress } from '../operations/progress.ts';
import type { ProcessId } from '../proc/target.ts';
import { spellDuration } from '../text/durations.ts';
import type { Pattern } from '../text/patterns.ts';
import { spellBytes } from '../text/sizes.ts';
import type { Choosers } from './choosers.ts';
import type { Rule } from './policy/rule.ts';
import type { Rules } from './policy/world.ts';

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
  readonly rules: Rules;
  readonly storage: Storage;
  readonly isDryRun: boolean;
}

const spell = (patterns: readonly Pattern[]): string => patterns.map(({ text }) => text).join('|');

/** `processes matching sim: keeping 10% available` */
export function summarise({ selection, limits, rules }: Settings): string {
  const { processes, uids, match, avoid, avoidUids } = selection;
  const who = [
    processes ? `PID ${processes.map(({ pid }) => pid).join(', ')}` : 'all processes',
    uids && `of user ${uids.join(' or ')}`,
    match && `matching ${spell(match)}`,
    avoid && `except ${spell(avoid)}`,
    avoidUids && `${avoid ? 'and' : 'except'} those of user ${avoidUids.join(' or ')}`,
  ];
  const aims = [
    limits.minAvailable !== undefined && `keeping ${limits.minAvailable} available`,
    limits.budgetBytes !== undefined && `keeping them under ${spellBytes(limits.budgetBytes)}`,
    rules.maxPressure !== undefined &&
      `keeping memory pressure under ${Number((100 * rules.maxPressure).toPrecision(12))}%`,
    ...selection.rules.flatMap(({ stoppedForMs, idleForMs }) => [
      stoppedForMs !== undefined && `dumping those stopped for ${spellDuration(stoppedForMs)}`,
      idleForMs !== undefined && `dumping those idle for ${spellDuration(idleForMs)}`,
    ]),
  ];
  return `${who.filter(Boolean).join(' ')}: ${aims.filter(Boolean).join(', ')}`;
}
