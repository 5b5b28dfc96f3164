// Dumping or restoring several processes: a group is done as one, and fails on its own.
import { type ProcessState, readStateOfPid } from '../engine/state.ts';
import { Failure } from '../errors.ts';
import { detailsOf, type FailedProcess, ProcessFailure } from './failures.ts';
import type { OperationContext } from './progress.ts';

export interface Grouping {
  /** With their descendants, all as one. */
  readonly tree?: boolean;
  readonly together?: boolean;
  /** The processes that an application has right now. They are all done as one, and it is asked until none is new. */
  readonly listMembers?: () => readonly number[];
}

export interface GroupContext<Report> extends OperationContext {
  /** Hears of each process as soon as it is done. */
  onReport(report: Report): void;
  onFailure(failed: FailedProcess, state: ProcessState): void;
}

/** `--json` prints both in one array. */
export interface Results<Report> {
  readonly reports: readonly Report[];
  readonly failures: readonly FailedProcess[];
}

/** The same groups for PIDs as for anything that stands for them. */
export function groupsOf<Member>(members: readonly Member[], grouping: Grouping): Member[][] {
  const { tree, together, listMembers } = grouping;
  return tree || together || listMembers ? [[...members]] : members.map((member) => [member]);
}

export async function runGroups<Report>(
  groups: ReadonlyArray<readonly number[]>,
  context: GroupContext<Report>,
  run: (
    pids: readonly number[],
    onDone: (report: Report) => void,
    /** For the failure of one process that the others of its group can do without. */
    onError: (error: unknown) => void,
  ) => Promise<void>,
): Promise<Results<Report>> {
  const reports: Report[] = [];
  const failures: FailedProcess[] = [];
  const onDone = (report: Report): void => {
    reports.push(report);
    context.onReport(report);
  };
  for (const pids of groups) {
    const onError = (error: unknown): void => {
      const { pid, name } = error instanceof ProcessFailure ? error.subject : { pid: pids[0] ?? 0, name: undefined };
      const failed = { pid, name: name ?? null, error: detailsOf(error) };
      failures.push(failed);
      context.onFailure(failed, readStateOfPid(pid));
    };
    try {
      // Even if the last group was past backing out, the caller must hear that the rest were not done.
      if (context.signal.aborted) throw new Failure('cancelled', 'cancelled');
      await run(pids, onDone, onError);
    } catch (error) {
      onError(error);
      if (context.signal.aborted) break;
    }
  }
  return { reports, failures };
}
