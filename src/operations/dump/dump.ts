import type { Segment } from '../../engine/engine.ts';
import { Cleanup } from '../../sys/cleanup.ts';
import { nowMs } from '../../sys/clock.ts';
import { sum } from '../../text/figures.ts';
import { type GroupContext, groupsOf, type Results, runGroups } from '../groups.ts';
import type { OperationContext } from '../progress.ts';
import { AS_IT_GOES, AT_THE_END } from './freeing-order.ts';
import { approve, holdAll } from './holding.ts';
import { Image } from './image.ts';
import type { DumpOptions } from './options.ts';
import { checkEachHasAPlace } from './place.ts';
import { planMemory } from './plan.ts';
import { type DumpReport, describeDescendants, describeStaying, reportDumped } from './report.ts';

export type { DumpOptions, DumpReport };

/** The steps of a dump. The images outlive it, in `opened`. Returns the notes on what stays in memory. */
async function takeMemory(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  opened: Cleanup<Image>,
  ofThreads: Cleanup<Image>,
): Promise<string[]> {
  await using holds = new Cleanup(); // lets the processes go on, unless they are parked
  const held = await holdAll(pids, options, context, holds);
  const hasGpu = held.some(({ hasGpuDevices }) => hasGpuDevices);
  const gpu = hasGpu ? await (await import('./gpu.ts')).lockGpu(held, options, context, ofThreads) : undefined;
  await approve(held, options, context);
  const inRam = gpu ? await gpu.empty() : held;
  const plan = await planMemory(inRam, options, context); // their own, and what they share
  await options.approveSize?.(sum(plan.images, ({ bytes, hold }) => bytes + hold.maxImageBytes - hold.memoryBytes));
  for (const one of plan.images) await opened.use(await Image.open(one, options, context)).takeRoom();
  const images = opened.items;
  const order = images.every(({ isOwnFile }) => isOwnFile) ? AS_IT_GOES : AT_THE_END;
  await inTurn(images, async (image) => {
    await using output = await image.openOutput();
    const writeOwn = await image.saveThreads(output);
    await parkAndFree(image, order.write(image, output, writeOwn));
  });
  await inTurn(images, (image) => image.checkIntact());
  await inTurn(images, (image) => parkAndFree(image, order.rest(image)));
  for (const image of images) image.isKept = true;
  return await describeStaying(images, plan.staying);
}

async function parkAndFree(image: Image, durable: AsyncIterable<Segment> | Iterable<Segment>): Promise<void> {
  for await (const segment of durable) {
    await image.park(segment); // the point of no return, with the first segment
    await segment.free();
  }
}

async function inTurn(images: readonly Image[], step: (image: Image) => void | Promise<void>): Promise<void> {
  for (const image of images) await image.step(() => step(image));
}

/** After a failure, it puts back what it can. `onDumped` hears of each process that is dumped all the same. */
async function dumpAsOne(
  pids: readonly number[],
  options: DumpOptions,
  context: OperationContext,
  onDumped: (report: DumpReport) => void,
): Promise<void> {
  const startedMs = nowMs();
  let notes: string[] = [];
  await using images = new Cleanup<Image>(); // removes each, unless its process needs it
  await using ofThreads = new Cleanup<Image>(); // a GPU job needs one until its own image begins
  try {
    notes = await takeMemory(pids, options, context, images, ofThreads);
  } catch (error) {
    const begun = [...ofThreads.items, ...images.items].filter(
      ({ isOwnFile, mayBeNeeded }) => isOwnFile && mayBeNeeded,
    );
    throw begun.length > 0 ? await (await import('./put-back.ts')).putBack(begun, error, context) : error;
  } finally {
    for (const report of reportDumped(images.items, notes, startedMs)) onDumped(report);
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
