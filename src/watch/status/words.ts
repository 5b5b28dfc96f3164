// A watcher's report in words, for the command and the screen alike.
import { formatBytes } from '../../text/sizes.ts';
import { JOB_STATES, type JobStatus, type Totals } from './report.ts';

/** `2 running, 1 dumped; 1.2 GiB freed, 400 MiB stored` */
export function describeTotals({ jobs, freedBytes, storedBytes }: Totals): string {
  const counts = JOB_STATES.filter((state) => jobs[state] > 0).map((state) => `${jobs[state]} ${state}`);
  const sizes = freedBytes > 0 ? `; ${formatBytes(freedBytes)} freed, ${formatBytes(storedBytes)} stored` : '';
  return (counts.join(', ') || 'no jobs') + sizes;
}

/** `740 (postgres) and 6 more` */
export function titleOfJob({ pid, name, pids }: JobStatus): string {
  return `${pid} (${name})${pids.length > 1 ? ` and ${pids.length - 1} more` : ''}`;
}
