import fc from 'fast-check';
import { SKIP_REASONS } from '../../src/areas/verdict.ts';
import { decompress } from '../../src/image/decompress.ts';
import { MAX_RECORD_BYTES } from '../../src/image/format.ts';
import { verifyImage } from '../../src/image/reader.ts';
import { sourceOf } from '../../src/image/streams.ts';
import { ImageWriter } from '../../src/image/writer.ts';
import { BufferPool, release } from '../../src/sys/pool.ts';

export const SEEDED = { seed: 740, numRuns: 60 };
const PAGE = 4096;

const hex32 = fc.uint8Array({ minLength: 16, maxLength: 16 }).map((bytes) => Buffer.from(bytes).toString('hex'));
const verdict = fc.oneof(
  fc.constant({ action: 'save' }),
  fc.constant({ action: 'drop' }),
  fc.constantFrom(...SKIP_REASONS).map((reason) => ({ action: 'skip', reason })),
);
const shape = fc.record({
  gap: fc.constantFrom(0, 1, 2 ** 20, 2 ** 31),
  saved: fc.array(fc.boolean(), { minLength: 1, maxLength: 6 }),
  pgoff: fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }),
  permissions: fc.constantFrom('rw-p', 'r-xp', '---p', 'rwxs', '-w-p'),
  fileBacked: fc.boolean(),
  name: fc.string({ unit: 'grapheme', maxLength: 20 }),
  verdict,
});

/** The contents of an image: a header, areas, the engine's data, and one run for each saved page. */
export const contents = fc
  .record({
    id: hex32,
    bootId: hex32,
    pid: fc.nat(2 ** 22),
    shapes: fc.array(shape, { minLength: 1, maxLength: 8 }),
    engineData: fc.uint8Array({ maxLength: 5000 }),
  })
  .map(({ shapes, engineData, ...identity }) => {
    let end = PAGE;
    const runs = [];
    const areas = shapes.map(({ gap, saved, ...area }) => {
      const start = end + gap * PAGE;
      end = start + saved.length * PAGE;
      for (const [page, isSaved] of saved.entries()) {
        if (isSaved && area.verdict.action === 'save') runs.push({ address: start + page * PAGE, pages: 1 });
      }
      return { ...area, verdict: { ...area.verdict }, start, end };
    });
    const fixed = {
      engine: 'ptrace',
      uid: 1000,
      startTicks: 2 ** 40,
      createdMs: 1e12,
      pidNamespace: 4026531836,
      name: 'x) (y',
      host: 'node1',
    };
    const header = { ...fixed, ...identity, maxPages: runs.length, areaCount: areas.length };
    return { header, areas, engineData: Buffer.from(engineData), runs };
  });

export const pageAt = (address: number) => Buffer.alloc(PAGE, `${address},`);

export function collector() {
  const parts: Buffer[] = [];
  return { write: async (bytes: Buffer) => void parts.push(Buffer.from(bytes)), bytes: () => Buffer.concat(parts) };
}

export async function encode({ header, areas, engineData, runs }, sink = collector(), result = sink) {
  const writer = new ImageWriter(sink, header);
  await writer.writeTables(areas, engineData);
  const buffer = Buffer.alloc(MAX_RECORD_BYTES);
  for (let at = 0; at < runs.length; at += 3) {
    const some = runs.slice(at, at + 3);
    Buffer.concat(some.map(({ address }) => pageAt(address))).copy(buffer, PAGE);
    await writer.writePages(buffer, some);
  }
  await writer.end();
  return result.bytes();
}

/** As a file is read: into buffers that are overwritten as soon as nobody has a share in them. */
export async function* pieces(bytes: Buffer, size = 65_536) {
  const pool = new BufferPool(65_536 * Math.ceil(size / 65_536));
  for (let at = 0; at < bytes.length; at += size) {
    const buffer = pool.take();
    yield buffer.subarray(0, bytes.copy(buffer, 0, at, Math.min(bytes.length, at + size)));
    release(buffer);
  }
}

export async function decode(bytes: Buffer, pieceSize?: number) {
  const [areas, runs, data, layers] = [[], [], [], []];
  const { header, totals } = await verifyImage(
    sourceOf(decompress(pieces(bytes, pieceSize), layers)),
    (area) => areas.push(area),
    (record) => {
      runs.push(...record.runs);
      data.push(Buffer.concat(record.data.parts));
    },
  );
  return { header, totals, areas, runs, data: Buffer.concat(data), layers };
}
