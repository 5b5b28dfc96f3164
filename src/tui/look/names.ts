import type { Target } from '../../proc/target.ts';
import { countProcesses } from '../../text/figures.ts';

export type Named = Pick<Target, 'pid' | 'name'>;

/** `740 (sendmail)` or `3 processes` */
export function nameAll(processes: readonly Named[]): string {
  const [only, ...others] = processes;
  return only && others.length === 0 ? `${only.pid} (${only.name})` : countProcesses(processes.length);
}

/** `3 dumped`, `3 dumped (1 partly)` */
export function countDumped(all: number, partly: number): string {
  return `${all} dumped${partly === 0 ? '' : partly === all ? ' (partly)' : ` (${partly} partly)`}`;
}
