// A writer that dies, or fills the disk, leaves the start of a file, which may be valid and choose more than the whole.
import { Failure } from '../../errors.ts';
import type { Config } from '../watch-settings.ts';

export interface Version {
  readonly text: string;
  readonly config: Config;
}

/** Whole rules that are lost at the end only leave more processes alone. These keys of the last one don't. */
const SPARING = ['match', 'avoid', 'user', 'avoidUser', 'group', 'unit', 'cgroup', 'never'];

export function checkNotCutShort({ text, config }: Version, before: Version): void {
  if (before.config.rules.length > 0 && config.rules.length === 0) {
    const remedy = 'To apply its settings to every process, end it with an empty [[rule]].';
    throw new Failure('usage', 'it has lost all its rules, as if it had been cut short', remedy);
  }
  const last = config.rules.at(-1) ?? config.top;
  const whole = before.config.rules[config.rules.length - 1] ?? before.config.top;
  if (before.text.startsWith(text) && SPARING.some((key) => key in whole && !(key in last))) {
    const remedy = 'If you meant to remove its last lines, add a comment at its end.';
    throw new Failure('usage', 'it looks cut short, and would choose more processes than before', remedy);
  }
}
