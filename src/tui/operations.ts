// Dumps and restores as the screen starts them, and what it says when they end.
import type { DumpReport } from '../operations/dump.ts';
import type { RestoreReport } from '../operations/restore.ts';
import { isAlive, type Target } from '../proc/target.ts';
import { keyOf } from '../processes/process.ts';
import { countProcesses, sum } from '../text/figures.ts';
import { formatBytes } from '../text/sizes.ts';
import type { JobEnd, JobRequest } from './jobs.ts';
import type { Desk } from './model.ts';

type Named = Pick<Target, 'pid' | 'name'>;

/** `740 (sendmail)` or `3 processes` */
export function nameAll(processes: readonly Named[]): string {
  const [only, ...others] = processes;
  return only && others.length === 0 ? `${only.pid} (${only.name})` : countProcesses(processes.length);
}

/** Says so if one has ended since it was chosen, for its PID may be another's by now, or is in a job already. */
export function areAvailable(desk: Desk, targets: readonly Target[]): boolean {
  const ended = targets.find((target) => !isAlive(target));
  const busy = targets.find(({ pid }) => desk.jobs.of(pid));
  if (ended) desk.say(`${nameAll([ended])} has ended. Nothing was done.`, 'bad');
  else if (busy) desk.say(`${nameAll([busy])} is busy. Wait, or cancel with Esc.`, 'bad');
  return !ended && !busy;
}

async function move<Report extends Named>(
  desk: Desk,
  verb: JobRequest['verb'],
  targets: readonly Target[],
  args: readonly string[],
  describe: (reports: readonly Report[]) => string,
): Promise<boolean> {
  if (!areAvailable(desk, targets)) return false;
  const pids = targets.map(({ pid }) => pid);
  const end: JobEnd<Report[]> = await desk.jobs.run({
    verb,
    subject: nameAll(targets),
    pids,
    args: [...args, '--json', '--progress=json', ...pids.map(String)],
  });
  const done = (end.result ?? []).filter((report) => !('error' in report));
  await desk.refresh();
  if (end.isCancelled && !end.isOk && done.length === 0) {
    desk.say(`Cancelled. ${nameAll(targets)}: ${verb === 'Dumping' ? 'running as before' : 'still dumped'}.`);
  } else {
    desk.say([done.length > 0 && describe(done), end.complaint].filter(Boolean).join(' '), end.isOk ? 'good' : 'bad');
  }
  return end.isOk;
}

export function dumpAll(desk: Desk, targets: readonly Target[], flags: readonly string[]): Promise<boolean> {
  const args = ['dump', '--together', `--engine=${desk.options.engine}`, `--expect=${targets.map(keyOf)}`, ...flags];
  return move<DumpReport>(desk, 'Dumping', targets, args, (reports) => {
    const [freed, image] = [sum(reports, (report) => report.freedBytes), sum(reports, (report) => report.imageBytes)];
    return `Dumped ${nameAll(reports)}: freed ${formatBytes(freed)}, wrote ${formatBytes(image)}.`;
  });
}

export function restoreAll(desk: Desk, targets: readonly Target[], flags = ['--together']): Promise<boolean> {
  return move<RestoreReport>(desk, 'Restoring', targets, ['restore', ...flags], (reports) => {
    return `Restored ${nameAll(reports)}: ${formatBytes(sum(reports, (report) => report.restoredBytes))} back in memory.`;
  });
}
