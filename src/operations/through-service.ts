// A dump or a restore that this user's own rights are not enough for goes through the service.
import { findRefusal } from '../engine/refusals.ts';
import { isDumped, type ProcessState, readStateOfPid } from '../engine/state.ts';
import { Failure } from '../errors.ts';
import type { Dump } from '../processes/dumps.ts';
import { listDescendants } from '../processes/family.ts';
import { askForDumps } from '../processes/served-dumps.ts';
import { purposeOf } from '../store/purpose.ts';
import { askService, ServiceLost, type ServiceRequest } from '../sys/service.ts';
import type { DumpOptions, DumpReport } from './dump/dump.ts';
import { detailsOf, type FailedProcess } from './failures.ts';
import { type GroupContext, groupsOf, type Results } from './groups.ts';
import type { Progress } from './progress.ts';
import type { RestoreOptions, RestoreReport } from './restore/restore.ts';
import { findIfAny } from './wake/wake-group.ts';

/** What the service sends during a dump or a restore. */
export type Step<Report> =
  | { readonly step: 'progress'; readonly progress: Progress }
  | { readonly step: 'warning'; readonly message: string }
  | { readonly step: 'report'; readonly report: Report }
  | { readonly step: 'failure'; readonly failed: FailedProcess; readonly state: ProcessState };

type Run<Options, Report> = (
  pids: readonly number[],
  options: Options,
  context: GroupContext<Report>,
) => Promise<Results<Report>>;

/** Of such a process, a failure says nothing. */
const UNTOLD: ProcessState = { kind: 'ended' };

async function ask<Report>(
  request: ServiceRequest & { readonly pids: readonly number[]; readonly together?: boolean },
  context: GroupContext<Report>,
): Promise<Results<Report>> {
  const reports: Report[] = [];
  const failures: FailedProcess[] = [];
  const fail = (failed: FailedProcess, state: ProcessState): void => {
    failures.push(failed);
    context.onFailure(failed, state);
  };
  const onMessage = (message: Step<Report>): void => {
    if (message.step === 'progress') context.onProgress(message.progress);
    else if (message.step === 'warning') context.onWarning(message.message);
    else if (message.step === 'failure') fail(message.failed, message.state);
    else if (message.step === 'report') {
      reports.push(message.report);
      context.onReport(message.report);
    }
  };
  await askService(request, { onMessage, signal: context.signal }).catch((cause) => {
    const remedy = 'Nothing is lost: `dumptop images` shows what is dumped, and `dumptop restore` brings it back.';
    const error = cause instanceof ServiceLost ? { ...detailsOf(cause), remedy } : detailsOf(cause);
    const settled = new Set([...(reports as Array<{ pid: number }>), ...failures].map(({ pid }) => pid));
    const open = request.pids.filter((pid) => !settled.has(pid));
    for (const [pid = 0] of open.length > 0 ? groupsOf(open, request) : [])
      fail({ pid, name: findIfAny(pid)?.name ?? null, error }, UNTOLD);
  });
  return { reports, failures };
}

function joinResults<Report>(first: Results<Report>, second: Results<Report>): Results<Report> {
  return { reports: [...first.reports, ...second.reports], failures: [...first.failures, ...second.failures] };
}

async function listServedPids(): Promise<Set<number>> {
  return new Set((await askForDumps<Dump>('restorable')).flatMap(({ pid, state }) => (state === 'dumped' ? pid : [])));
}

/** As the end of a sentence. Waking takes the right to look into the process, just as dumping does. */
function findUnserved(options: DumpOptions): string | undefined {
  if (purposeOf(options)) return 'would not wake it';
  if (options.output !== undefined) return 'takes no --output';
  if (options.pipe !== undefined) return 'takes no --pipe';
  return options.engine === 'module' ? 'does not use the module' : undefined;
}

/** The service can't tell that a process is the shell in which this dumptop runs. */
function findOwnRefusal(pids: readonly number[], options: DumpOptions): FailedProcess | undefined {
  for (const target of pids.flatMap((pid) => findIfAny(pid) ?? [])) {
    const refusal = findRefusal(target, options);
    if (refusal?.kind === 'refused') return { pid: target.pid, name: target.name, error: detailsOf(refusal) };
  }
  return undefined;
}

/** The user's own rights and store come first. */
export async function dumpOrAsk(
  dump: Run<DumpOptions, DumpReport>,
  pids: readonly number[],
  options: DumpOptions,
  context: GroupContext<DumpReport>,
): Promise<Results<DumpReport>> {
  const own = await dump(pids, options, { ...context, onFailure: () => {} });
  const { free, label, tree, compress, includeShared, includeNamed, force, expect, addOnly, listMembers } = options;
  const together = Boolean(tree || options.together || listMembers);
  const unserved = findUnserved(options);
  // Only the service can add to an image that it keeps.
  const served = own.failures.some(({ error }) => error.kind === 'refused') ? await listServedPids() : undefined;
  const asked: number[] = [];
  const failures = own.failures.flatMap((failed): FailedProcess[] => {
    const { pid, error } = failed;
    if ((error.kind !== 'permission' && !served?.has(pid)) || (together && own.reports.length > 0)) return [failed];
    if (unserved) {
      const remedy = `${error.remedy} The service dumps your own jobs for you, but ${unserved}.`.trim();
      return [{ ...failed, error: { ...error, remedy } }];
    }
    const group = together ? pids : [pid];
    const refusal = findOwnRefusal(group, options);
    if (!refusal) asked.push(...group);
    return refusal ? [refusal] : [];
  });
  for (const failed of failures) context.onFailure(failed, readStateOfPid(failed.pid));
  const results = { reports: own.reports, failures };
  if (asked.length === 0) return results;
  const isApplication = listMembers !== undefined;
  const choices = { free, label, tree, together, compress, includeShared, includeNamed, force, expect, addOnly };
  return joinResults(results, await ask({ kind: 'dump', pids: asked, isApplication, ...choices }, context));
}

/** Each process is restored by whoever has its image. */
export async function restoreOrAsk(
  restore: Run<RestoreOptions, RestoreReport>,
  named: readonly number[],
  options: RestoreOptions,
  context: GroupContext<RestoreReport>,
): Promise<Results<RestoreReport>> {
  const { all, tree, listMembers, input, pipe, force } = options;
  if (all && named.length > 0) throw new Failure('usage', 'expected either PIDs or --all');
  const served = input === undefined && pipe === undefined ? await listServedPids() : new Set<number>();
  const chosen = all ? [...served] : (listMembers?.() ?? (tree ? [...named, ...listDescendants(named)] : named));
  const pids = chosen.filter((pid) => served.has(pid));
  if (pids.length === 0) return restore(named, options, context);
  const together = Boolean(tree || options.together || listMembers);
  const results = await ask<RestoreReport>({ kind: 'restore', pids, together, force }, context);
  const rest = chosen.filter((pid) => !served.has(pid) && (!(tree || listMembers) || isDumped(pid)));
  if (!all && rest.length === 0) return results;
  return joinResults(
    results,
    await restore(rest, { ...options, tree: false, listMembers: undefined, together }, context),
  );
}
