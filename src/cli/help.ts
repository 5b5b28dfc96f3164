// Text that the commands' help and the man page share.
import { EXIT_CODES, type FailureKind } from '../errors.ts';

export const EXIT_MEANINGS: Readonly<Record<FailureKind, string>> = {
  failed: 'an I/O error, a failed --pipe command, or anything else',
  usage: 'bad arguments',
  'not-found': 'no such process, image or file',
  refused: 'not safe, or not in the right state',
  permission: 'not allowed',
  'no-room': 'not enough disk for the dump, or memory for the restore or run --need',
  'bad-image': 'a damaged, stale or foreign image',
  cancelled: 'cancelled by a signal',
};

export function exitCodeHelp(): string {
  const lines = Object.entries(EXIT_MEANINGS).map(
    ([kind, meaning]) => `  ${String(EXIT_CODES[kind as FailureKind]).padEnd(4)} ${meaning}`,
  );
  return ['', 'Exit codes:', '  0    done', ...lines].join('\n');
}

/** Adds examples to a command's help. */
export function examples(...lines: string[]): readonly ['after', string] {
  return ['after', ['', 'Examples:', ...lines.map((line) => `  ${line}`)].join('\n')];
}
