import type { EngineChoice } from '../engine/select.ts';
import type { CompressChoice } from '../operations/compression.ts';
import type { ProcessId } from '../proc/target.ts';
import { formatDuration } from '../text/durations.ts';
import { formatBytes } from '../text/sizes.ts';
import type { Rules } from './policy/world.ts';

/** A process must pass every test that is given. */
export interface Selection {
  readonly processes?: readonly ProcessId[];
  readonly uid?: number;
  readonly match?: RegExp;
  readonly avoid?: RegExp;
  readonly prefer?: RegExp;
}

export interface Limits {
  /** A size or a percentage, as typed: each pool has its own 100%. */
  readonly minAvailable?: string;
  readonly budgetBytes?: number;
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
}

export interface Settings {
  readonly selection: Selection;
  readonly limits: Limits;
  readonly rules: Rules;
  readonly storage: Storage;
  readonly isDryRun: boolean;
}

/** `processes matching sim: keeping 10% available` */
export function summarise({ selection, limits, rules }: Settings): string {
  const { processes, uid, match, avoid } = selection;
  const who = [
    processes ? `PID ${processes.map(({ pid }) => pid).join(', ')}` : 'all processes',
    uid !== undefined && `of user ${uid}`,
    match && `matching ${match.source}`,
    avoid && `except ${avoid.source}`,
  ];
  const aims = [
    limits.minAvailable !== undefined && `keeping ${limits.minAvailable} available`,
    limits.budgetBytes !== undefined && `keeping them under ${formatBytes(limits.budgetBytes)}`,
    rules.maxPressure !== undefined && `keeping memory pressure under ${Math.round(100 * rules.maxPressure)}%`,
    rules.stoppedForMs !== undefined && `dumping those stopped for ${formatDuration(rules.stoppedForMs)}`,
    rules.idleForMs !== undefined && `dumping those idle for ${formatDuration(rules.idleForMs)}`,
  ];
  return `${who.filter(Boolean).join(' ')}: ${aims.filter(Boolean).join(', ')}`;
}
