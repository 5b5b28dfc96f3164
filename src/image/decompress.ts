import { damaged } from './format.ts';
import type { Chunks } from './streams.ts';
import { UnpackingBudget } from './unpacking-budget.ts';
import { unzstd } from './unzstd.ts';

export type Layer = 'zstd' | 'gzip';

/** A zstd image may have been gzipped again; an endless nest is an attack. */
const MAX_LAYERS = 3;
const MAGIC_BYTES = 4;
const ZSTD_MAGIC = 0xfd2fb528;
const ZSTD_SKIPPABLE_MAGIC = 0x184d2a5;
const GZIP_MAGIC = 0x8b1f;

function recognise(start: Buffer): Layer | undefined {
  if (start.length < MAGIC_BYTES) return undefined;
  const magic = start.readUInt32LE(0);
  if (magic === ZSTD_MAGIC || magic >>> 4 === ZSTD_SKIPPABLE_MAGIC) return 'zstd';
  return start.readUInt16LE(0) === GZIP_MAGIC ? 'gzip' : undefined;
}

/** Takes off zstd and gzip, known by their content. Each layer found is added to `layers`, outermost first. */
export function decompress(chunks: Chunks, layers: Layer[] = [], signal?: AbortSignal): Chunks {
  const budget = new UnpackingBudget(signal);
  return unwrap(budget.earning(chunks), layers, budget);
}

async function* unwrap(chunks: Chunks, layers: Layer[], budget: UnpackingBudget): Chunks {
  const iterator = chunks[Symbol.asyncIterator]();
  let start: Buffer = Buffer.alloc(0);
  while (start.length < MAGIC_BYTES) {
    const before = Buffer.from(start);
    const next = await iterator.next();
    start = next.done ? before : before.length === 0 ? next.value : Buffer.concat([before, next.value]);
    if (next.done) break;
  }
  async function* whole(): Chunks {
    try {
      yield start;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  const layer = recognise(start);
  if (!layer) return yield* layers.length > 0 ? budget.earning(whole()) : whole();
  if (layers.push(layer) > MAX_LAYERS) throw damaged(`it is compressed more than ${MAX_LAYERS} times over`);
  const inner =
    layer === 'zstd' ? unzstd(whole(), () => budget.spendOnFrame()) : (await import('./gunzip.ts')).gunzip(whole());
  yield* unwrap(budget.spending(inner), layers, budget);
}
