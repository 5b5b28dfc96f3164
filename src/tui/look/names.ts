import type { Target } from '../../proc/target.ts';
import type { Script } from '../../processes/scripts.ts';
import { countProcesses } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';
import { fitTo } from '../../text/width.ts';

/** A longer name would push the rest of a question or of the progress off the line. */
const TITLE_CELLS = 32;

/** A process has a `script`, and a dump a `title`. */
export type Named = Pick<Target, 'pid' | 'name'> & { readonly script?: Script; readonly title?: string };

/** `740 (sendmail)`, `812 (sales.ipynb)` or `3 processes`. One process is named as in its row. */
export function nameAll(processes: readonly Named[]): string {
  const [only, ...others] = processes;
  if (!only || others.length > 0) return countProcesses(processes.length);
  const title = printable(only.script?.name ?? only.title ?? only.name);
  return `${only.pid} (${fitTo(title, TITLE_CELLS).trimEnd()})`;
}

/** `3 dumped`, `3 dumped (1 partly)` */
export function countDumped(all: number, partly: number): string {
  return `${all} dumped${partly === 0 ? '' : partly === all ? ' (partly)' : ` (${partly} partly)`}`;
}
