import type { EngineName } from '../engine/engine.ts';
import { gainBetween, readAnonymousMemory } from '../engine/freed-memory.ts';
import { planSharedDump, type SharedDump } from '../engine/shared/dump.ts';
import { Failure } from '../errors.ts';
import { residentBytes } from '../proc/target.ts';
import type { DumpRecord } from '../store/record.ts';
import { Cleanup } from '../sys/cleanup.ts';
import { nowMs } from '../sys/clock.ts';
import type { Compression } from './compression.ts';
import { isFolder } from './destination.ts';
import { Draft, type DraftOptions, type Held } from './draft.ts';
import { onBehalfOf } from './failures.ts';
import { type GroupContext, groupsOf, type Results, runGroups } from './groups.ts';
import { type HoldingOptions, holdAll } from './holding.ts';
import { Meter, type OperationContext } from './progress.ts';
import { type Dumped, describeStaying, type Left } from './staying.ts';

export interface DumpOptions extends DraftOptions, HoldingOptions {}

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
  readonly elapsedMs: number;
  /** Sentences on much that stays, and what would help. Of processes that are dumped as one, the last has them. */
  readonly notes: readonly string[];
}

interface Written extends Held {
  readonly draft: Draft;
  readonly meter: Meter;
  readonly rssBeforeBytes: number;
}

/** What has become of one process so far. */
interface Freed extends Dumped {
  readonly written: Written;
  freedBytes: number;
}

async function write(held: Held, options: DumpOptions, context: OperationContext, cleanup: Cleanup): Promise<Written> {
  const meter = new Meter(context, held.target);
  const rssBeforeBytes = residentBytes(held.target);
  const draft = cleanup.use(await Draft.open(held, options, context));
  await draft.write(meter);
  context.signal.throwIfAborted();
  return { ...held, draft, meter, rssBeforeBytes };
}

async function free(written: Written, { includeShared }: DumpOptions): Promise<Freed> {
  const { target, hold, draft, meter } = written;
  const before = readAnonymousMemory(target);
  meter.enter('freeing');
  draft.mayBeNeeded = true;
  await hold.free();
  const left = readAnonymousMemory(target);
  const freedBytes = gainBetween(before, left, includeShared);
  draft.complete(freedBytes);
  return { pid: target.pid, written, freedBytes, forkedBytes: left.forkedBytes };
}

/** Returns what stays after all. */
async function freeShared(carrier: Freed, shared: SharedDump): Promise<Left[]> {
  const { target, hold, draft } = carrier.written;
  const stay = shared.findChange();
  if (stay) return [{ bytes: shared.pages.saveBytes, stay }];
  draft.checkIntact();
  carrier.freedBytes += await shared.free({ ...target, id: hold.id });
  draft.complete(carrier.freedBytes);
  return [];
}

function reportOf({ written, freedBytes }: Freed, notes: readonly string[], startedMs: number): DumpReport {
  const { target, engine, draft, rssBeforeBytes } = written;
  const { id, place, imageBytes = 0 } = draft.record;
  const image = { id, engine, place, path: draft.path ?? null, compression: draft.compression, imageBytes };
  const sizes = { rssBeforeBytes, rssAfterBytes: residentBytes(target), freedBytes };
  return { pid: target.pid, name: target.name, ...image, ...sizes, elapsedMs: Math.round(nowMs() - startedMs), notes };
}

/**
 * Dumps processes as one: all are held before any is written, all are written before any is freed, and all are parked
 * before the memory that they share is. `onDumped` hears of each that was freed, even if another then fails.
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
  const held = await holdAll(pids, options, context, cleanup);
  const members = held.map(({ target, hold }) => ({ pid: target.pid, member: hold.member, plan: hold.plan }));
  const { dump: shared, staying } = await onBehalfOf(held[0].target, signal, () => planSharedDump(members, options));
  const written: Written[] = [];
  for (const one of held) {
    const carries = one.target.pid === shared?.sharers[0] ? shared : undefined;
    written.push(
      await onBehalfOf(one.target, signal, () => write({ ...one, shared: carries }, options, context, cleanup)),
    );
  }
  for (const { target, draft } of written) await onBehalfOf(target, signal, () => draft.checkIntact());
  const freed: Freed[] = [];
  const left: Left[] = [...staying];
  let notes: string[] = [];
  try {
    for (const one of written) freed.push(await onBehalfOf(one.target, signal, () => free(one, options)));
    const carrier = freed.find((one) => one.written.shared);
    if (shared && carrier)
      left.push(...(await onBehalfOf(carrier.written.target, signal, () => freeShared(carrier, shared))));
    notes = await describeStaying(freed, left);
  } finally {
    for (const one of freed) onDumped(reportOf(one, one === freed.at(-1) ? notes : [], started));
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
