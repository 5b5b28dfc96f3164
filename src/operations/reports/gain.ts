// What a dump of some processes as one would give the machine, and why it is no more. All of it is pure.
import { sum } from '../../text/figures.ts';
import { listSome } from '../../text/names.ts';
import { formatBytes } from '../../text/sizes.ts';
import { explainSharing, type MapsSummary, type SharedMemory } from './maps-report.ts';

/** Less than this is not worth a word. */
const NOTABLE_BYTES = 4 * 2 ** 20;
/** Any large program maps about this much of its own code. */
const NOTABLE_CACHE_BYTES = 128 * 2 ** 20;
const MAX_SHARED_REASONS = 3;

/** Some memory that a dump would not give back. */
export interface Shortfall {
  readonly bytes: number;
  /** The option that would take it. */
  readonly option?: 'includeShared' | 'includeNamed';
  /** Why, and what would help, in whole sentences. */
  readonly text: string;
}

export interface Gain {
  readonly gainBytes: number;
  readonly writtenBytes: number;
  readonly keptBytes: number;
  /** The largest first. */
  readonly shortfalls: readonly Shortfall[];
  /** It is a small part of what the processes seem to hold. */
  readonly isLittle: boolean;
}

export function isLittleGain(gainBytes: number, missedBytes: number): boolean {
  return missedBytes >= 2 * NOTABLE_BYTES && missedBytes > 2 * gainBytes;
}

export function explainForked(parts: readonly MapsSummary[], includeShared: boolean): Shortfall[] {
  const gainBytes = sum(parts, ({ forkedGainBytes }) => forkedGainBytes);
  const outsideBytes = sum(parts, ({ forkedBytes }) => forkedBytes) - gainBytes;
  const copies = formatBytes(sum(parts, ({ forkedCopyBytes }) => forkedCopyBytes));
  const inside: Shortfall = {
    bytes: includeShared ? 0 : gainBytes,
    option: 'includeShared',
    text: `${formatBytes(gainBytes)} stays because they share it since fork. --include-shared frees it, but each gets a copy back: ${copies} in all.`,
  };
  const outside: Shortfall = {
    bytes: outsideBytes,
    text: `${formatBytes(outsideBytes)} stays because a relative shares it since fork. It goes only if the whole family is dumped, with --include-shared.`,
  };
  return [inside, outside].filter(({ bytes }) => bytes >= NOTABLE_BYTES);
}

/** Each object once. */
export function sharedMemoryOf(summaries: readonly MapsSummary[]): SharedMemory[] {
  const all = summaries.flatMap(({ sharedMemory }) => sharedMemory);
  return [...new Map(all.map((object) => [object.key, object])).values()].sort((a, b) => b.bytes - a.bytes);
}

function explainShared(summaries: readonly MapsSummary[]): Shortfall[] {
  const byCause = new Map<string, SharedMemory[]>();
  for (const object of sharedMemoryOf(summaries).filter(({ reason }) => reason !== null)) {
    if (!byCause.get(explainSharing(object))?.push(object)) byCause.set(explainSharing(object), [object]);
  }
  const shortfalls = [...byCause].map(([cause, objects]): Shortfall => {
    const { reason, remedy } = objects[0] as SharedMemory;
    const bytes = sum(objects, (object) => object.bytes);
    const names = reason === 'named' ? ` (${listSome([...new Set(objects.map(({ name }) => name))], 2)})` : '';
    const text = `${formatBytes(bytes)} of shared memory${names} stays: ${cause}. ${remedy}`.trim();
    return { bytes, option: reason === 'named' ? 'includeNamed' : undefined, text };
  });
  return shortfalls.sort((a, b) => b.bytes - a.bytes).slice(0, MAX_SHARED_REASONS);
}

export function addUpGain(summaries: readonly MapsSummary[], includeShared = false): Gain {
  const total = (figure: 'gainBytes' | 'writtenBytes' | 'keptBytes' | 'lazyFreeBytes'): number =>
    sum(summaries, (summary) => summary[figure]);
  const because = (bytes: number, rest: string): Shortfall => ({ bytes, text: `${formatBytes(bytes)} ${rest}` });
  const explained = [...explainForked(summaries, includeShared), ...explainShared(summaries)];
  const cacheBytes = summaries.reduce((most, summary) => Math.max(most, summary.cacheBytes), 0);
  const shortfalls = [
    ...explained,
    because(
      total('keptBytes') - sum(explained, ({ bytes }) => bytes),
      'stays in areas that a dump skips, such as locked ones. The maps say why.',
    ),
    because(total('lazyFreeBytes'), 'was given up with MADV_FREE, so the kernel can take it already.'),
    because(cacheBytes < NOTABLE_CACHE_BYTES ? 0 : cacheBytes, 'is cached files, which the kernel can take already.'),
  ]
    .filter(({ bytes }) => bytes >= NOTABLE_BYTES)
    .sort((a, b) => b.bytes - a.bytes);
  const gainBytes = total('gainBytes');
  const missedBytes = sum(shortfalls, ({ bytes }) => bytes);
  const gpuBytes = sum(summaries, (summary) => (summary.gpuRefusal ? 0 : (summary.gpuBytes ?? 0)));
  return {
    gainBytes,
    writtenBytes: total('writtenBytes'),
    keptBytes: total('keptBytes'),
    shortfalls,
    isLittle: isLittleGain(gainBytes + gpuBytes, missedBytes),
  };
}
