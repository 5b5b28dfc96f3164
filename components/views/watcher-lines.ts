// What `dumptop status` says, for the screen.
import { printable } from '../../src/text/printable.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { fact, joinFitting, paragraph, type Spans } from '../../src/tui/look/spans.ts';
import type { JobStatus, WatcherReport } from '../../src/watch/status/report.ts';
import { describeTotals, titleOfJob } from '../../src/watch/status/words.ts';

const INDENT = '  ';
/** The events come after the jobs, and must stay in reach. */
const MOST_JOBS = 8;

/** For the details: one line, if a watcher has the process in a job. */
export function whyLines(reports: readonly WatcherReport[], pid: number | undefined, width: number): Spans[] {
  const job = reports.flatMap(({ jobs }) => jobs).find(({ pids }) => pid !== undefined && pids.includes(pid));
  return job ? [joinFitting([fact('watcher', printable(job.why)), [printable(job.rule)]], width)] : [];
}

function jobLines(job: JobStatus, width: number): Spans[] {
  const tone = job.state === 'dumped' ? 'dumped' : 'plain';
  const rule = paragraph(`under ${job.rule}`, width - INDENT.length, 'dim').map((line): Spans => [INDENT, ...line]);
  return [...paragraph(`${titleOfJob(job)}, ${formatBytes(job.bytes)}: ${job.why}`, width, tone), ...rule];
}

/** The totals, and the largest jobs. */
export function reportLines(report: WatcherReport | undefined, width: number): Spans[] {
  if (!report) return [];
  const more = report.jobs.length - MOST_JOBS;
  return [
    ...paragraph(`All its jobs: ${describeTotals(report.totals)}`, width),
    ...report.jobs.slice(0, MOST_JOBS).flatMap((job) => jobLines(job, width)),
    ...(more > 0
      ? paragraph(`and ${more} more: select one among the processes, or run dumptop status`, width, 'dim')
      : []),
    [],
  ];
}
