// What `dump` and `restore` share: cancelling, progress, and reporting on each process.
import { writeFileSync } from 'node:fs';
import { readMark } from '../engine/mark.ts';
import { type Failure, toFailure } from '../errors.ts';
import { type JobContext, ProcessFailure } from '../operations/job.ts';
import { readStat } from '../proc/stat.ts';
import { isAlive } from '../proc/target.ts';
import { printable, toJson } from '../text/printable.ts';
import { channel } from './channel.ts';
import { printFailure, warn } from './output.ts';
import { ProgressDisplay, type ProgressStyle } from './progress.ts';
import { type StreamName, writeBriefly } from './stdio.ts';
import { onStopRequest } from './stop-request.ts';

export interface JobFlags {
  readonly json?: boolean;
  readonly progress: ProgressStyle;
}

export interface Job<Report> {
  readonly verb: 'dump' | 'restore';
  /** Each group is done as one, and fails on its own. */
  readonly groups: ReadonlyArray<readonly number[]>;
  /** Standard error, when standard output carries the image. */
  readonly reportTo: StreamName;
  run(pids: readonly number[], context: JobContext, onDone: (report: Report) => void): Promise<void>;
  describe(report: Report): string;
}

/** If memory runs out now, the kernel should pick dumptop, whose death costs nothing, over a process that matters. */
function volunteerForOomKiller(): void {
  try {
    writeFileSync('/proc/self/oom_score_adj', '1000');
  } catch {
    // Only a precaution.
  }
}

function stateAfter(verb: Job<unknown>['verb'], pid: number, failure: Failure): string {
  const stat = readStat(pid);
  if (!stat || !isAlive(stat) || failure.kind === 'usage') return '';
  const mark = readMark(stat);
  if (typeof mark !== 'object') return verb === 'dump' ? 'The process is running and untouched.' : '';
  return verb === 'dump' ? `It is dumped: \`dumptop restore ${pid}\` brings it back.` : 'The process is still dumped.';
}

/** Returns the reports of the processes that it succeeded for. */
export async function runJob<Report extends object>(job: Job<Report>, flags: JobFlags): Promise<Report[]> {
  const display = new ProgressDisplay(flags.progress);
  const cancelling = new AbortController();
  using _request = onStopRequest(() => cancelling.abort());
  volunteerForOomKiller();
  const context: JobContext = {
    signal: cancelling.signal,
    onProgress: (progress) => display.show(progress),
    onWarning(message) {
      display.clear();
      warn(message);
    },
  };
  const reports: Report[] = [];
  const failures: object[] = [];
  for (const pids of job.groups) {
    try {
      await job.run(pids, context, (report) => {
        display.clear();
        reports.push(report);
        if (channel) channel.send({ type: 'output', value: report });
        else if (!flags.json) writeBriefly(job.reportTo, `${printable(job.describe(report))}\n`);
      });
    } catch (error) {
      display.clear();
      const failure = toFailure(error);
      const { pid, name } = error instanceof ProcessFailure ? error.subject : { pid: pids[0] ?? 0, name: undefined };
      printFailure(
        failure,
        `cannot ${job.verb} ${pid}${name ? ` (${name})` : ''}: `,
        stateAfter(job.verb, pid, failure),
        { pid, name: name ?? null },
      );
      failures.push({
        pid,
        name: name ?? null,
        error: { kind: failure.kind, message: failure.message, remedy: failure.remedy },
      });
    }
    if (cancelling.signal.aborted) break;
  }
  if (flags.json && !channel) writeBriefly(job.reportTo, `${toJson([...reports, ...failures])}\n`);
  return reports;
}
