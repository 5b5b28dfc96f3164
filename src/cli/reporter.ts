// What `dump` and `restore` share: cancelling, progress, and reporting on each process.
import { writeFileSync } from 'node:fs';
import { isParked, type ProcessState } from '../engine/state.ts';
import { Failure } from '../errors.ts';
import type { FailedProcess } from '../operations/failures.ts';
import type { GroupContext, Results } from '../operations/groups.ts';
import { printable, toJson } from '../text/printable.ts';
import { channel } from './channel.ts';
import { printFailure, warn } from './output.ts';
import { ProgressDisplay, type ProgressStyle } from './progress.ts';
import { type StreamName, writeBriefly } from './stdio.ts';
import { onStopRequest } from './stop-request.ts';

export interface ReportFlags {
  readonly json?: boolean;
  readonly progress: ProgressStyle;
}

export interface Operation<Report> {
  readonly verb: 'dump' | 'restore';
  /** Standard error, when standard output carries the image. */
  readonly reportTo: StreamName;
  /** What to say if it found no process to work on. */
  readonly nothingToDo?: string;
  run(context: GroupContext<Report>): Promise<Results<Report>>;
  describe(report: Report): string;
}

type Verb = Operation<unknown>['verb'];

/** If memory runs out now, the kernel should pick dumptop, whose death costs nothing, over a process that matters. */
export function volunteerForOomKiller(): void {
  try {
    writeFileSync('/proc/self/oom_score_adj', '1000');
  } catch {
    // Only a precaution.
  }
}

function describeState(verb: Verb, pid: number, state: ProcessState): string {
  if (state.kind === 'ended') return '';
  if (!isParked(state)) return verb === 'dump' ? 'The process is running and untouched.' : '';
  return verb === 'dump' ? `It is dumped: \`dumptop restore ${pid}\` brings it back.` : 'The process is still dumped.';
}

function printFailedProcess(verb: Verb, { pid, name, error }: FailedProcess, state: ProcessState): void {
  const lead = `cannot ${verb} ${pid}${name ? ` (${name})` : ''}: `;
  const left = error.kind === 'usage' ? '' : describeState(verb, pid, state);
  printFailure(new Failure(error.kind, error.message, error.remedy), lead, left, { pid, name });
}

/** Returns the reports of the processes that it succeeded for. */
export async function runReported<Report>(
  flags: ReportFlags,
  operation: Operation<Report>,
): Promise<readonly Report[]> {
  const say = (line: string): void => writeBriefly(operation.reportTo, `${line}\n`);
  const display = new ProgressDisplay(flags.progress);
  const cancelling = new AbortController();
  using _request = onStopRequest(() => cancelling.abort());
  volunteerForOomKiller();
  const { reports, failures } = await operation.run({
    signal: cancelling.signal,
    onProgress: (progress) => display.show(progress),
    onWarning(message) {
      display.clear();
      warn(message);
    },
    onReport(report) {
      display.clear();
      if (channel) channel.send({ type: 'output', value: report });
      else if (!flags.json) say(printable(operation.describe(report)));
    },
    onFailure(failed, state) {
      display.clear();
      printFailedProcess(operation.verb, failed, state);
    },
  });
  const entries = [...reports, ...failures];
  if (flags.json && !channel) say(toJson(entries));
  else if (!flags.json && entries.length === 0 && operation.nothingToDo) say(operation.nothingToDo);
  return reports;
}
