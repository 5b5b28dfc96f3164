// `restore`: choosing the processes, and their order.
import { isDumped } from '../../engine/state.ts';
import { Failure, toFailure } from '../../errors.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { type Dump, listDumps } from '../../processes/dumps.ts';
import { listDescendants } from '../../processes/family.ts';
import { listSome } from '../../text/names.ts';
import { ProcessFailure } from '../failures.ts';
import { type GroupContext, type Grouping, groupsOf, type Results, runGroups } from '../groups.ts';
import type { RestoreReport } from './attempt.ts';
import { Restorer, type RestorerOptions } from './restore-as-one.ts';
import { describeCompanions, listCompanions, mayWaitForRestore } from './still-dumped.ts';

export type { RestoreReport };

export interface RestoreOptions extends Grouping, RestorerOptions {
  /** Every dumped process that the store has a record of, in place of PIDs. */
  readonly all?: boolean;
}

interface Choice {
  readonly pids: readonly number[];
  /** Those that the user didn't name. If someone else restores one meanwhile, that is no failure. */
  readonly found: readonly number[];
  /** The store, if it took a look at that. */
  readonly dumps?: readonly Dump[];
}

async function choose(named: readonly number[], { all, tree, listMembers }: RestoreOptions): Promise<Choice> {
  if (Boolean(all) === named.length > 0) throw new Failure('usage', 'expected either PIDs or --all');
  if (all) {
    // The service restores those that are in another store.
    const dumps = (await listDumps({ scan: false })).filter(({ record }) => record);
    const pids = [...new Set(dumps.filter(({ state }) => state === 'dumped').map(({ pid }) => pid))];
    return { pids, found: pids, dumps };
  }
  if (!tree && !listMembers) return { pids: named, found: [] };
  const family = (listMembers?.() ?? [...named, ...listDescendants(named)]).filter(isDumped);
  if (family.length === 0) return { pids: named.slice(0, 1), found: [] };
  if (listMembers) return { pids: family, found: family };
  const ended = named.filter((pid) => findLiveThread(pid) === undefined);
  return { pids: [...family, ...ended], found: family.filter((pid) => !named.includes(pid)) };
}

function withAdvice(error: unknown, pid: number, advice: readonly string[]): ProcessFailure {
  const { kind, message, remedy } = toFailure(error);
  const subject = error instanceof ProcessFailure ? error.subject : { pid };
  return new ProcessFailure(subject, new Failure(kind, message, [...advice, remedy].join(' ').trim()));
}

/** It rejects only if it can't choose the processes. What goes wrong with one of them is among the results. */
export async function restore(
  named: readonly number[],
  options: RestoreOptions,
  context: GroupContext<RestoreReport>,
): Promise<Results<RestoreReport>> {
  const { pids, found, dumps } = await choose(named, options);
  if (pids.length > 1 && options.input !== undefined) {
    throw new Failure('usage', 'one file holds the image of one process');
  }
  const restorer = new Restorer(pids, options, context, dumps);
  // One that is unreachable takes a while to fail, and the others should not wait for that.
  const slow = new Set(
    dumps?.filter(({ state, isUnreachable }) => state === 'dumped' && isUnreachable).map(({ pid }) => pid),
  );
  const groups = restorer.headStart
    .workersFirst(groupsOf(pids, options), ([pid = 0]) => pid)
    .sort(([a = 0], [b = 0]) => Number(slow.has(a)) - Number(slow.has(b)));
  const unnamed = new Set(found);
  const isBackAnyway = (error: unknown): boolean => {
    const pid = error instanceof ProcessFailure && error.kind === 'refused' ? error.subject.pid : 0;
    return unnamed.has(pid) && findLiveThread(pid) !== undefined && !mayWaitForRestore(pid);
  };
  const results = await runGroups(groups, context, async (group, onDone, onError) => {
    const { reports, errors } = await restorer.restoreAsOne(group);
    const failures = errors.filter((error) => !isBackAnyway(error));
    const notes = group === groups.at(-1) ? describeCompanions(listCompanions(pids, restorer.records.dumps)) : [];
    for (const report of reports)
      onDone(report === reports.at(-1) ? { ...report, notes: [...report.notes, ...notes] } : report);
    const last = failures.pop();
    for (const error of failures) onError(error);
    if (last === undefined) return;
    const [first = 0] = group;
    const blamed = last instanceof ProcessFailure ? last.subject.pid : first;
    const waiting = reports.length > 0 ? [] : group.filter((pid) => pid !== blamed && mayWaitForRestore(pid));
    const others = waiting.length > 0 ? [`Still dumped with it: ${listSome(waiting.map(String))}.`] : [];
    throw withAdvice(last, first, [...others, ...(reports.length > 0 || waiting.length > 0 ? [] : notes)]);
  });
  const places = new Map(pids.map((pid, place) => [pid, place]));
  const reports = results.reports.toSorted((a, b) => (places.get(a.pid) ?? 0) - (places.get(b.pid) ?? 0));
  return { ...results, reports };
}
