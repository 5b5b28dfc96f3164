import type { EngineName } from '../engine/engine.ts';
import { isDumped } from '../engine/mark.ts';
import { findRefusal } from '../engine/refusals.ts';
import { chooseEngine, type EngineChoice, loadEngine } from '../engine/select.ts';
import { Failure } from '../errors.ts';
import { findLiveThread } from '../proc/stat.ts';
import { findTarget, type ProcessId, residentBytes } from '../proc/target.ts';
import { listDescendants } from '../processes/family.ts';
import type { DumpRecord } from '../store/record.ts';
import { Cleanup } from '../sys/cleanup.ts';
import { nowMs } from '../sys/clock.ts';
import type { Compression } from './compression.ts';
import { isFolder } from './destination.ts';
import { Draft, type DraftOptions, type Held } from './draft.ts';
import { onBehalfOf, ProcessFailure } from './failures.ts';
import { type GroupContext, type Grouping, groupsOf, type Results, runGroups } from './groups.ts';
import { PlaceCheck } from './place-check.ts';
import { Meter, type OperationContext } from './progress.ts';

export interface DumpOptions extends DraftOptions, Grouping {
  readonly engine: EngineChoice;
  /** The processes that the caller meant, in case a PID has been used again since. */
  readonly expect?: readonly ProcessId[];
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
  readonly freedBytes: number;
  readonly elapsedMs: number;
}

async function holdOne(pid: number, options: DumpOptions, context: OperationContext, place: PlaceCheck): Promise<Held> {
  const target = await onBehalfOf({ pid }, context.signal, () => findTarget(pid));
  return onBehalfOf(target, context.signal, async () => {
    context.signal.throwIfAborted();
    if (options.expect?.some((meant) => meant.pid === pid && meant.startTicks !== target.startTicks)) {
      throw new Failure('not-found', 'the process that was chosen has ended, and this one has its PID now');
    }
    const refusal = findRefusal(target, options);
    if (refusal) throw refusal;
    if (isDumped(target)) throw new Failure('refused', 'it is already dumped');
    place.checkNotServedBy(pid);
    new Meter(context, target).enter('holding');
    const engine = await loadEngine(chooseEngine(options.engine));
    return { target, engine: engine.name, hold: await engine.hold(target, options) };
  });
}

/** A held parent can start no more children, so the tree is complete once a pass finds none that is new. */
async function holdAll(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  cleanup: Cleanup,
): Promise<Held[]> {
  const first = { pid: pids[0] ?? 0 };
  using place = await onBehalfOf(first, context.signal, () => PlaceCheck.open(options.output, context.signal));
  const held: Held[] = [];
  const seen = new Set<number>();
  let passedOver: unknown;
  const listNew = (): number[] =>
    [...new Set([...(options.listMembers?.() ?? []), ...(options.tree ? listDescendants(pids) : [])])].filter(
      (pid) => !seen.has(pid),
    );
  for (let next = pids; next.length > 0; next = listNew()) {
    for (const pid of next) {
      seen.add(pid);
      try {
        held.push(await holdOne(pid, options, context, place));
        cleanup.use((held.at(-1) as Held).hold);
      } catch (error) {
        const hasNothingToDump =
          findLiveThread(pid) === undefined || (error instanceof ProcessFailure && isDumped(findTarget(pid)));
        if (!hasNothingToDump || (pids.includes(pid) && !options.listMembers)) throw error;
        passedOver ??= error;
      }
    }
  }
  if (held.length === 0) throw passedOver;
  await onBehalfOf(held[0]?.target ?? first, context.signal, () => place.checkAnswers());
  return held;
}

/**
 * Dumps processes as one: all are held before any is written, and all are written before any is freed.
 * `onDumped` hears of each as it is freed.
 */
async function dumpAsOne(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  onDumped: (report: DumpReport) => void,
): Promise<void> {
  const started = nowMs();
  const { signal } = context;
  await using cleanup = new Cleanup();
  const written: Array<Held & { draft: Draft; meter: Meter; rssBeforeBytes: number }> = [];
  for (const held of await holdAll(pids, options, context, cleanup)) {
    await onBehalfOf(held.target, signal, async () => {
      const [meter, rssBeforeBytes] = [new Meter(context, held.target), residentBytes(held.target)];
      const draft = cleanup.use(await Draft.open(held, options, context));
      await draft.write(meter);
      signal.throwIfAborted();
      written.push({ ...held, draft, meter, rssBeforeBytes });
    });
  }
  for (const { target, draft } of written) await onBehalfOf(target, signal, () => draft.checkIntact());
  for (const { target, engine, hold, draft, meter, rssBeforeBytes } of written) {
    meter.enter('freeing');
    draft.mayBeNeeded = true;
    await onBehalfOf(target, signal, () => hold.free());
    const rssAfterBytes = residentBytes(target);
    const freedBytes = Math.max(0, rssBeforeBytes - rssAfterBytes);
    draft.complete(freedBytes);
    const { id, place, imageBytes = 0 } = draft.record;
    const image = { id, engine, place, path: draft.path ?? null, compression: draft.compression, imageBytes };
    const elapsedMs = Math.round(nowMs() - started);
    onDumped({ pid: target.pid, name: target.name, ...image, rssBeforeBytes, rssAfterBytes, freedBytes, elapsedMs });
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
  return runGroups(groupsOf(pids, options), context, (group, onDone) => dumpAsOne(group, options, context, onDone));
}
