// How much of whose memory goes into which image. Each hold has already chosen its process's own pages.

import type { EngineName, Hold } from '../../engine/engine.ts';
import { planSharedDump, type SharedDump } from '../../engine/shared/dump.ts';
import { residentBytes, type Target } from '../../proc/target.ts';
import type { DumpRecord } from '../../store/record.ts';
import { sum } from '../../text/figures.ts';
import { parseSize } from '../../text/sizes.ts';
import { onBehalfOf } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import type { DumpOptions } from './options.ts';
import type { Amount, Left } from './sources.ts';

/** One process of a dump. */
export interface Held {
  readonly target: Target;
  readonly engine: EngineName;
  readonly hold: Hold;
  /** It has a CUDA context, or is a fork of a process that has. */
  readonly hasGpuDevices?: boolean;
  /** What has been moved from its GPU into its memory. */
  readonly gpuBytes?: number;
  readonly gpuDevice?: string;
  /** It is partly dumped already, to this file. */
  readonly earlier?: { readonly record: DumpRecord; readonly path: string };
}

export type AllHeld = readonly [Held, ...Held[]];

export interface ImagePlan extends Held {
  /** The shared memory that this image has for all the processes that map it. */
  readonly shared?: SharedDump;
  /** The memory to write, own and shared. */
  readonly bytes: number;
  readonly amount: Amount;
  readonly rssBeforeBytes: number;
  readonly group?: string;
  /** The process's place in the order in which they were held. */
  readonly index: number;
}

export interface DumpPlan {
  /** The image with the shared memory comes last, so that all are parked before any of that memory is freed. */
  readonly images: readonly ImagePlan[];
  /** The shared memory that was wanted and can't be taken. */
  readonly staying: readonly Left[];
}

export function memoryBytesOf({ hold, shared }: Pick<ImagePlan, 'hold' | 'shared'>): number {
  return hold.memoryBytes + (shared?.pages.saveBytes ?? 0);
}

/** Infinite for all. A percentage is of all that the dump could write. */
function settleAmount(free: string | undefined, memoryBytes: number): number {
  const bytes = free === undefined ? memoryBytes : parseSize(free, memoryBytes);
  return bytes < memoryBytes ? bytes : Number.POSITIVE_INFINITY;
}

/** Partly dumped processes stay with those that they first went with. */
function nameGroup(held: AllHeld): string {
  return held.find(({ earlier }) => earlier?.record.group)?.earlier?.record.group ?? held[0].hold.id;
}

/** Shared memory is taken only if the processes' own is not enough. */
export async function planMemory(held: AllHeld, options: DumpOptions, context: OperationContext): Promise<DumpPlan> {
  const found = await onBehalfOf(held[0].target, context.signal, () => planSharedDump(held, options));
  const ownBytes = sum(held, ({ hold }) => hold.memoryBytes);
  const wantedBytes = settleAmount(options.free, ownBytes + (found.dump?.pages.saveBytes ?? 0));
  const { dump: shared, staying = [] } = wantedBytes > ownBytes ? found : {};
  const amount = { freedBytes: 0, wantedBytes, wantedOwnBytes: shared ? Number.POSITIVE_INFINITY : wantedBytes };
  const group = held.length > 1 ? nameGroup(held) : undefined;
  let unplacedBytes = wantedBytes;
  const images = held
    .map((one, index) => ({ ...one, index, shared: one.target.pid === shared?.sharers[0] ? shared : undefined }))
    .sort((a, b) => Number(Boolean(a.shared)) - Number(Boolean(b.shared)))
    .map((one) => {
      const bytes = Math.max(0, Math.min(unplacedBytes, memoryBytesOf(one)));
      unplacedBytes -= bytes;
      return { ...one, bytes, amount, group, rssBeforeBytes: residentBytes(one.target) };
    });
  return { images, staying };
}
