// What a dump, a restore and a signal share.
import type { Listeners } from '../../client/options.ts';
import type { Outcome } from '../../client/outcome.ts';
import { isAlive, type Target } from '../../proc/target.ts';
import { type Named, nameAll } from '../look/names.ts';
import { operationOn } from '../state/running.ts';
import { say } from '../state/screen.ts';
import { refresh } from './read.ts';
import type { Services } from './services.ts';

/** Says so if one has ended since it was chosen, for its PID may be another's by now, or is busy. */
export function areAvailable({ store }: Services, targets: readonly Target[]): boolean {
  const ended = targets.find((target) => !isAlive(target));
  const busy = targets.find(({ pid }) => operationOn(store.state.running, pid));
  if (ended) store.dispatch(say, `${nameAll([ended])} has ended. Nothing was done.`, 'bad');
  else if (busy) store.dispatch(say, `${nameAll([busy])} is busy. Wait, or cancel with Esc.`, 'bad');
  return !ended && !busy;
}

export interface TargetCommand<Report> {
  readonly verb: 'Dumping' | 'Restoring';
  /** How the processes are, after it was cancelled. Undefined if it could not leave them so. */
  describeUnchanged(): string | undefined;
  run(pids: readonly number[], listeners: Listeners): Promise<Outcome<Report[]>>;
  describe(reports: readonly Report[]): string;
}

/** Says how it ended. Resolves to undefined if it could not begin. */
export async function runOnTargets<Report extends Named>(
  services: Services,
  targets: readonly Target[],
  { verb, describeUnchanged, run, describe }: TargetCommand<Report>,
): Promise<Outcome<Report[]> | undefined> {
  if (!areAvailable(services, targets)) return undefined;
  const { runner, store } = services;
  const subject = nameAll(targets);
  const pids = targets.map(({ pid }) => pid);
  // A report has only the kernel's name, and its process may have ended by the time that it is described.
  const scripts = new Map(pids.map((pid) => [pid, store.state.system.find(pid)?.script]));
  const withScript = (report: Report): Report => ({ ...report, script: scripts.get(report.pid) });
  const outcome = await runner.run({ verb, subject, pids }, (listeners) => run(pids, listeners));
  const { value: reports, failure, complaint, isCancelled } = outcome;
  await refresh(services);
  const done = reports.length > 0 ? describe(reports.map(withScript)) : '';
  const unchanged = isCancelled && failure && !done ? describeUnchanged() : undefined;
  if (unchanged) store.dispatch(say, `Cancelled. ${subject}: ${unchanged}.`);
  else store.dispatch(say, `${done} ${complaint}`.trim(), failure ? 'bad' : 'good');
  return outcome;
}
