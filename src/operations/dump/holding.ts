// Holding all the processes of one dump.
import type { EngineName, HoldOptions } from '../../engine/engine.ts';
import { isDumped, readMark } from '../../engine/mark.ts';
import { findRefusal } from '../../engine/refusals.ts';
import { type EngineChoice, holdWithFirstAble, listEngines } from '../../engine/select.ts';
import { surveySharedMemory } from '../../engine/shared/survey.ts';
import { Failure } from '../../errors.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { findTarget, type ProcessId } from '../../proc/target.ts';
import { surveyDescendants } from '../../processes/family.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { onBehalfOf, ProcessFailure } from '../failures.ts';
import type { Grouping } from '../groups.ts';
import { Meter, type OperationContext } from '../progress.ts';
import type { Placement } from './destination.ts';
import type { Held } from './held.ts';
import { PlaceCheck } from './place-check.ts';

export interface HoldingOptions extends Placement, HoldOptions, Grouping {
  readonly engine: EngineChoice;
  /** The processes that the caller meant, in case a PID has been used again since. */
  readonly expect?: readonly ProcessId[];
  /** The caller means to add to a partial dump, and would not look after a new one. */
  readonly addOnly?: boolean;
}

/** A family that still runs may fork meanwhile, which makes it seem as if another process had its memory. */
function mayTakeSharedMemory(pids: readonly number[], options: HoldOptions): boolean {
  return surveySharedMemory(pids, options).some(
    ({ stay }) => !stay || (pids.length > 1 && stay.reason.endsWith('holders')),
  );
}

async function holdOne(
  pid: number,
  options: HoldingOptions,
  context: OperationContext,
  place: PlaceCheck,
  engines: readonly EngineName[],
): Promise<Held> {
  const target = await onBehalfOf({ pid }, context.signal, () => findTarget(pid));
  return onBehalfOf(target, context.signal, async () => {
    context.signal.throwIfAborted();
    if (options.expect?.some((meant) => meant.pid === pid && meant.startTicks !== target.startTicks)) {
      throw new Failure('not-found', 'the process that was chosen has ended, and this one has its PID now');
    }
    const refusal = findRefusal(target, options);
    if (refusal) throw refusal;
    const mark = readMark(target);
    const earlier = typeof mark === 'object' ? mark : undefined;
    if (earlier && !earlier.isPartial) throw new Failure('refused', 'it is already dumped');
    if (!earlier && options.addOnly) throw new Failure('refused', 'it is no longer dumped');
    place.checkNotServedBy(pid);
    new Meter(context, target).enter('holding');
    if (earlier) return (await import('./hold-again.ts')).holdAgain(target, earlier, options, context.signal);
    return { target, ...(await holdWithFirstAble(target, engines, options)) };
  });
}

/** A held parent can start no more children, so the tree is complete once a pass finds none that is new. */
export async function holdAll(
  pids: readonly number[],
  options: HoldingOptions,
  context: OperationContext,
  cleanup: Cleanup,
): Promise<[Held, ...Held[]]> {
  const first = { pid: pids[0] ?? 0 };
  using place = await onBehalfOf(first, context.signal, () => PlaceCheck.open(options.output, context.signal));
  const held: Held[] = [];
  const seen = new Set<number>();
  let passedOver: unknown;
  const listNew = (): number[] =>
    [...new Set([...(options.listMembers?.() ?? []), ...(options.tree ? surveyDescendants(pids) : [])])].filter(
      (pid) => !seen.has(pid),
    );
  const engines = listEngines(options.engine, () =>
    mayTakeSharedMemory([...new Set([...pids, ...listNew()])], options),
  );
  for (let next = pids; next.length > 0; next = listNew()) {
    for (const pid of next) {
      seen.add(pid);
      try {
        held.push(await holdOne(pid, options, context, place, engines));
        cleanup.use((held.at(-1) as Held).hold);
      } catch (error) {
        const hasNothingToDump =
          findLiveThread(pid) === undefined ||
          (error instanceof ProcessFailure && (error.kind === 'not-found' || isDumped(findTarget(pid))));
        if (!hasNothingToDump || (pids.includes(pid) && !options.listMembers)) throw error;
        passedOver ??= error;
      }
    }
  }
  const [leader, ...others] = held;
  if (!leader) throw passedOver;
  await onBehalfOf(leader.target, context.signal, () => place.checkAnswers());
  return [leader, ...others];
}
