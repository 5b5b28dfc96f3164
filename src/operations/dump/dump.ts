import type { EngineName } from '../../engine/engine.ts';
import { isDumped } from '../../engine/mark.ts';
import { Failure } from '../../errors.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import { describeWatchdog } from '../../proc/watchdog.ts';
import type { DumpRecord } from '../../store/record.ts';
import { Cleanup } from '../../sys/cleanup.ts';
import { nowMs } from '../../sys/clock.ts';
import { nameOf } from '../../text/names.ts';
import { onBehalfOf } from '../failures.ts';
import { type GroupContext, groupsOf, type Results, runGroups } from '../groups.ts';
import type { OperationContext } from '../progress.ts';
import type { Compression } from './compression.ts';
import { isFolder } from './destination.ts';
import { GroupDump, type GroupDumpOptions } from './group-dump.ts';
import { type HoldingOptions, holdAll } from './holding.ts';
import { describeDescendants } from './staying.ts';
import type { Transfer } from './transfer.ts';

export interface DumpOptions extends GroupDumpOptions, HoldingOptions {
  /** Runs once all the processes are held, before anything is written. It throws to let them go on. */
  readonly approve?: (signal: AbortSignal) => Promise<void>;
}

/** An entry of `dump --json`. */
export interface DumpReport {
  readonly pid: number;
  readonly name: string;
  readonly id: string;
  readonly engine: EngineName;
  readonly place: DumpRecord['place'];
  readonly path: string | null;
  readonly compression: Compression;
  readonly imageBytes: number;
  readonly rssBeforeBytes: number;
  readonly rssAfterBytes: number;
  /** What the machine gains. Shared memory counts for the process whose image carries it. */
  readonly freedBytes: number;
  /** Above 0 if it is partly dumped: what a further dump could take. */
  readonly remainingBytes: number;
  readonly elapsedMs: number;
  /** Sentences on much that stays, and what would help. Of processes that are dumped as one, the last has them. */
  readonly notes: readonly string[];
}

function reportOf(transfer: Transfer, notes: readonly string[], startedMs: number): DumpReport {
  const { held, draft, compression, rssBeforeBytes, freedBytes, remainingBytes } = transfer;
  const { target, engine } = held;
  const { id, place, imageBytes = 0 } = draft.record;
  const image = { id, engine, place, path: draft.destination.file?.path ?? null, compression, imageBytes };
  const sizes = { rssBeforeBytes, rssAfterBytes: residentBytes(target), freedBytes, remainingBytes };
  return { pid: target.pid, name: target.name, ...image, ...sizes, elapsedMs: Math.round(nowMs() - startedMs), notes };
}

function warnOfWatchdog(target: Target, context: OperationContext): void {
  const watchdog = describeWatchdog(findLiveThread(target.pid) ?? target.pid);
  if (watchdog) context.onWarning(`${nameOf(target)} may be killed while it is dumped: ${watchdog}`);
}

/** `onDumped` hears of each process that is dumped at the end, even if another failed. */
async function dumpAsOne(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  onDumped: (report: DumpReport) => void,
): Promise<void> {
  const started = nowMs();
  const group = new GroupDump(options, context);
  let notes: string[] = [];
  await using drafts = new Cleanup();
  try {
    await using holds = new Cleanup();
    const held = await holdAll(pids, options, context, holds);
    await onBehalfOf(held[0].target, context.signal, () => options.approve?.(context.signal));
    for (const { target, hold } of held) if (!hold.from) warnOfWatchdog(target, context);
    await group.prepare(held, drafts);
    await group.run();
    for (const { draft } of group.transfers) draft.isKept = true;
    notes = await group.describeStaying();
  } catch (error) {
    const begun = group.transfers.filter(({ draft, freesAsItGoes }) => freesAsItGoes && draft.mayBeNeeded);
    throw begun.length > 0 ? await (await import('./put-back.ts')).putBack(begun, error, context) : error;
  } finally {
    const dumped = group.listDone().filter(({ draft, held }) => draft.isKept || isDumped(held.target));
    for (const one of dumped) onDumped(reportOf(one, one === dumped.at(-1) ? notes : [], started));
  }
}

function checkEachHasAPlace(pids: readonly number[], { output, pipe, tree, listMembers }: DumpOptions): void {
  if (pids.length === 1 && !tree && !listMembers) return;
  if (output !== undefined && !isFolder(output)) {
    throw new Failure('usage', 'one file holds the image of one process', 'Give --output a folder.');
  }
  if (output === undefined && pipe !== undefined && !pipe.includes('DUMPTOP_PID')) {
    throw new Failure(
      'usage',
      'the command would run once for each process',
      'Put $DUMPTOP_PID in the name that it writes to.',
    );
  }
}

/** It rejects only for options that make no sense. What goes wrong with a process is among the results. */
export async function dump(
  pids: readonly number[],
  options: DumpOptions,
  context: GroupContext<DumpReport>,
): Promise<Results<DumpReport>> {
  checkEachHasAPlace(pids, options);
  const mayMissChildren = !options.tree && !options.listMembers && options.free === undefined;
  let freedBytes = 0;
  return runGroups(groupsOf(pids, options), context, (group, onDone) =>
    dumpAsOne(group, options, context, (report) => {
      freedBytes += report.freedBytes;
      const rest = mayMissChildren && report.pid === pids.at(-1) ? describeDescendants(pids, freedBytes) : [];
      onDone({ ...report, notes: [...report.notes, ...rest] });
    }),
  );
}
