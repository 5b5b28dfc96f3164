import { Failure, toFailure } from '../../errors.ts';
import { findTarget, processOf } from '../../proc/target.ts';
import { UserNames } from '../../proc/users.ts';
import { nameOf } from '../../text/names.ts';
import { printable } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { askWatchers } from '../../watch/status/ask.ts';
import type { WatcherReport } from '../../watch/status/report.ts';
import { describeTotals, titleOfJob } from '../../watch/status/words.ts';
import { print, printFailure, printJson } from '../output.ts';

interface Flags {
  readonly json?: boolean;
}

const NO_WATCHER = 'No watcher is running. `dumptop log` has what earlier ones did.';

const hasJobs = ({ jobs }: WatcherReport): boolean => jobs.length > 0;

async function printReports(reports: readonly WatcherReport[]): Promise<void> {
  const users = new UserNames();
  for (const { uid } of reports.flatMap((report) => [report, ...report.jobs])) users.of(uid);
  await users.lookUp();
  const linesOf = ({ pid, uid, summary, totals, jobs }: WatcherReport): string[] => [
    `Watcher ${pid} of ${users.of(uid)}${summary === null ? '' : `, for ${summary}`}`,
    `All its jobs: ${describeTotals(totals)}`,
    ...jobs.flatMap((job) => [
      '',
      `${titleOfJob(job)} of ${users.of(job.uid)}, ${job.bytes > 0 ? `${formatBytes(job.bytes)}, ` : ''}${job.state}`,
      `    Under ${job.rule}`,
      `    Now: ${job.why}`,
    ]),
  ];
  print(reports.map((report) => linesOf(report).map(printable).join('\n')).join('\n\n'));
}

/** Its name, for a process that no watcher has spoken of. */
function nameProcess(pid: number): string {
  try {
    return nameOf(findTarget(pid));
  } catch (error) {
    const { kind, message } = toFailure(error);
    throw new Failure(kind, `${pid}: ${message}`, `\`dumptop log ${pid}\` has its history.`);
  }
}

export async function runStatus(id: number | undefined, { json }: Flags): Promise<void> {
  const pid = id && processOf(id);
  const name = pid && nameProcess(pid);
  const { reports, failures } = await askWatchers({ ask: 'status', pid });
  for (const failure of failures) printFailure(failure);
  const shown = name ? reports.filter(hasJobs) : reports;
  if (json) printJson(shown);
  else if (shown.length > 0) await printReports(shown);
  else if (failures.length > 0) return;
  else print(reports.length === 0 ? NO_WATCHER : printable(`No watcher has ${name} as a job of yours.`));
}

export async function runKeepAwake(id: number, flags: Flags & { readonly for: number }): Promise<void> {
  const pid = processOf(id);
  const name = nameProcess(pid);
  const forMs = Math.min(flags.for, Number.MAX_SAFE_INTEGER);
  const { reports, failures } = await askWatchers({ ask: 'keep-awake', pid, forMs });
  const lead = `cannot keep ${name} awake: `;
  const shown = reports.filter(hasJobs);
  for (const failure of failures) printFailure(failure, lead);
  if (shown.length > 0) return flags.json ? printJson(shown) : printReports(shown);
  if (failures.length > 0) return;
  throw new Failure('not-found', `${lead}no watcher has it as a job of yours`, '`dumptop status` lists your jobs.');
}
