// Holding all the processes of one dump.
import { existsSync } from 'node:fs';
import type { EngineName, HoldOptions } from '../../engine/engine.ts';
import { findRefusal } from '../../engine/refusals.ts';
import { chooseEngine, holdWithFirstAble, listEngines } from '../../engine/select.ts';
import { surveySharedMemory } from '../../engine/shared/survey.ts';
import { isDumped, readParked } from '../../engine/state.ts';
import { Failure } from '../../errors.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { findTarget } from '../../proc/target.ts';
import { describeWatchdog } from '../../proc/watchdog.ts';
import { surveyDescendants } from '../../processes/family.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { nameOf } from '../../text/names.ts';
import { onBehalfOf, ProcessFailure } from '../failures.ts';
import { Meter, type OperationContext } from '../progress.ts';
import type { DumpOptions } from './options.ts';
import { PlaceCheck } from './place-check.ts';
import type { AllHeld, Held } from './plan.ts';

/** A family that still runs may fork meanwhile, which makes it seem as if another process had its memory. */
function mayTakeSharedMemory(pids: readonly number[], options: HoldOptions): boolean {
  return surveySharedMemory(pids, options).some(
    ({ stay }) => !stay || (pids.length > 1 && stay.reason.endsWith('holders')),
  );
}

/** The module would take a GPU job's RAM, and leave what it has on the GPU. */
async function chooseEngines(options: DumpOptions, listAll: () => number[]): Promise<EngineName[]> {
  const { engine, gpu, free } = options;
  const mayLeaveGpu = gpu && engine === 'auto' && free === undefined && chooseEngine(engine) === 'module';
  if (mayLeaveGpu && existsSync('/dev/nvidiactl') && listAll().some((await import('./gpu.ts')).isGpuJob))
    return ['ptrace'];
  return listEngines(engine, () => mayTakeSharedMemory(listAll(), options));
}

async function holdOne(
  pid: number,
  options: DumpOptions,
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
    const earlier = readParked(target);
    if (earlier && !earlier.isPartial) throw new Failure('refused', 'it is already dumped');
    if (!earlier && options.addOnly) throw new Failure('refused', 'it is no longer dumped');
    place.checkNotServedBy(pid);
    new Meter(context, target).enter('holding');
    if (earlier) return (await import('./hold-again.ts')).holdAgain(target, earlier, options, context.signal);
    try {
      return { target, ...(await holdWithFirstAble(target, engines, options)) };
    } catch (error) {
      // The ptrace engine refuses a process with a GPU's devices, so no other process pays for the look at those.
      if (!options.gpu || !(error instanceof Failure) || error.kind !== 'refused') throw error;
      return (await import('./gpu.ts')).holdDespiteGpu(target, options, error);
    }
  });
}

/** A held parent can start no more children, so the tree is complete once a pass finds none that is new. */
export async function holdAll(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  cleanup: Cleanup,
): Promise<AllHeld> {
  const first = { pid: pids[0] ?? 0 };
  using place = await onBehalfOf(first, context.signal, () => PlaceCheck.open(options.output, context.signal));
  const held: Held[] = [];
  const seen = new Set<number>();
  let passedOver: unknown;
  const listNew = (): number[] =>
    [...new Set([...(options.listMembers?.() ?? []), ...(options.tree ? surveyDescendants(pids) : [])])].filter(
      (pid) => !seen.has(pid),
    );
  const engines = await chooseEngines(options, () => [...new Set([...pids, ...listNew()])]);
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

/** Whoever asked for the dump may still call it off. If it goes ahead, a process with a watchdog gets a warning. */
export async function approve(held: AllHeld, options: DumpOptions, context: OperationContext): Promise<void> {
  await onBehalfOf(held[0].target, context.signal, () => options.approve?.(context.signal));
  for (const { target, hold } of held) {
    const watchdog = !hold.from && describeWatchdog(findLiveThread(target.pid) ?? target.pid);
    if (watchdog) context.onWarning(`${nameOf(target)} may be killed while it is dumped: ${watchdog}`);
  }
}
