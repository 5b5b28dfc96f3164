import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { crc32, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Failure } from '../../src/errors.ts';
import { ImageReader } from '../../src/image/reader.ts';
import { sourceOf } from '../../src/image/streams.ts';
import { ZstdSink } from '../../src/image/zstd-sink.ts';
import { lacks } from '../support/needs.ts';
import { collector, contents, decode, encode, pageAt, pieces, SEEDED } from './samples.ts';

const refusal = (bytes: Buffer) =>
  decode(bytes).then(
    () => 'accepted',
    (error) => (error instanceof Failure ? `${error.kind}: ${error.message}` : `crashed: ${error.stack}`),
  );

function recordsOf(image: Buffer) {
  const records: Buffer[] = [];
  for (let at = 0; at < image.length; at += records.at(-1).length)
    records.push(image.subarray(at, at + image.readUInt32LE(at + 8)));
  return records;
}

/** Mends the checksum as the format's page describes it, so that a change reaches the checks behind it. */
function reseal(record: Buffer) {
  record.writeUInt32LE(crc32(Buffer.concat([record.subarray(0, 12), record.subarray(16)])), 12);
}

const [sample] = fc.sample(
  contents.filter(({ runs }) => runs.length > 3),
  { seed: 1, numRuns: 1 },
);

describe('any image', () => {
  test('reads back as it was written, however its stream is cut', () =>
    fc.assert(
      fc.asyncProperty(contents, fc.constantFrom(3, 4096, 5000, 2 ** 20), async (image, pieceSize) => {
        const bytes = await encode(image);
        const read = await decode(bytes, pieceSize);
        expect(read).toMatchObject({ header: image.header, areas: image.areas, runs: image.runs });
        expect(read.data.equals(Buffer.concat(image.runs.map(({ address }) => pageAt(address))))).toBe(true);
        expect(read.totals).toMatchObject({ pages: image.runs.length, bytes: bytes.length });
        const reader = await ImageReader.open(sourceOf(pieces(bytes)));
        expect((await reader.readTables()).engineData).toEqual(image.engineData);
      }),
      SEEDED,
    ));

  test('is refused with any one bit flipped', () =>
    fc.assert(
      fc.asyncProperty(contents, fc.nat(), fc.boolean(), fc.nat(7), async (image, position, inPrefix, bit) => {
        const bytes = await encode(image);
        const at = position % bytes.length;
        bytes[inPrefix ? at - (at % 4096) + (at % 32) : at] ^= 1 << bit;
        expect(await refusal(bytes)).toMatch(/^bad-image/);
      }),
      { ...SEEDED, numRuns: 500 },
    ));

  test('is refused when cut anywhere', () =>
    fc.assert(
      fc.asyncProperty(contents, fc.nat(), fc.constantFrom(1, 4096), async (image, position, unit) => {
        const bytes = await encode(image);
        const cut = bytes.subarray(0, (position * unit) % bytes.length);
        expect(await refusal(cut)).toMatch(/^bad-image: .*(cut short|empty|not a dumptop image)/);
      }),
      { ...SEEDED, numRuns: 200 },
    ));

  test('is refused with a record dropped, repeated or moved', () =>
    fc.assert(
      fc.asyncProperty(contents, fc.nat(), fc.nat(), async (image, from, to) => {
        const records = recordsOf(await encode(image));
        const [a, b] = [from % records.length, to % records.length];
        const changed = a === b ? records.toSpliced(a, 1) : records.toSpliced(a, 0, records[b]);
        expect(await refusal(Buffer.concat(changed))).toMatch(/^bad-image/);
      }),
      SEEDED,
    ));

  test('gets a named refusal, never a crash, when fields are forged under good checksums', () =>
    fc.assert(
      fc.asyncProperty(
        contents,
        fc.nat(),
        fc.array(fc.tuple(fc.integer({ min: 4, max: 40 }), fc.constantFrom(0, 1, 4095, 4096, 2 ** 31, 2 ** 32 - 1)), {
          minLength: 1,
        }),
        async (image, which, forgeries) => {
          const bytes = await encode(image);
          const original = Buffer.from(bytes);
          const records = recordsOf(bytes).slice(0, -1);
          const record = records[which % records.length];
          for (const [word, value] of forgeries) record.writeUInt32LE(value, 4 * word);
          reseal(record);
          expect(await refusal(bytes)).toMatch(bytes.equals(original) ? /^accepted$/ : /^bad-image/);
        },
      ),
      { ...SEEDED, numRuns: 1500 },
    ));
});

test.each([
  ['2^32 - 1 areas', 120, 2 ** 32 - 1, /claims 4294967295 areas/],
  ['more pages than an address space has', 116, 2 ** 31, /claims \d+ pages/],
  ['a later version', 32, 4, /format version 4/],
  ["a GPU job's version and no GPU memory", 32, 3, /nothing on its GPU/],
  ['a shared part that nobody shares', 32, 2, /0 processes share/],
  ['another CPU', 44, 243, /another kind of CPU/],
])('a header that claims %s is refused at once', async (_, at, value, cause) => {
  const header = (await encode(sample)).subarray(0, 4096);
  header.writeUInt32LE(value, at);
  reseal(header);
  expect(await refusal(header)).toMatch(cause);
});

test('data after the end record is refused', async () => {
  expect(await refusal(Buffer.concat([await encode(sample), Buffer.of(0)]))).toMatch(/other data follows its end/);
});

test('60,000 areas with long names span records', async () => {
  const areas = Array.from({ length: 60_000 }, (_, index) => ({
    ...sample.areas[0],
    start: (index + 1) * 4096,
    end: (index + 2) * 4096,
    name: index % 1000 ? `/lib/${index}` : 'é'.repeat(2048),
  }));
  const header = { ...sample.header, areaCount: areas.length };
  expect((await decode(await encode({ ...sample, header, areas, runs: [] }))).areas).toEqual(areas);
});

describe.skipIf(lacks('compressed images', 'zstd', 'libzstd1'))('compression', () => {
  const zstd = (input: Buffer, ...flags: string[]) =>
    execFileSync('zstd', ['-q', ...flags], { input, maxBuffer: 2 ** 30 });

  test('writes frames that the zstd program reads', async () => {
    const frames = collector();
    using sink = new ZstdSink(frames);
    const compressed = await encode(sample, sink, frames);
    expect(zstd(compressed, '-d').equals(await encode(sample))).toBe(true);
    expect((await decode(compressed, 7)).runs).toEqual(sample.runs);
  });

  test('is known by content, in layers too', async () => {
    const plain = await encode(sample);
    expect((await decode(zstd(plain, '-19'))).layers).toEqual(['zstd']);
    expect((await decode(gzipSync(plain), 1)).layers).toEqual(['gzip']);
    expect(await decode(gzipSync(zstd(plain)))).toMatchObject({ layers: ['gzip', 'zstd'], runs: sample.runs });
    expect(await refusal(gzipSync(gzipSync(gzipSync(gzipSync(plain)))))).toMatch(/compressed more than 3 times/);
  });

  test('that is damaged or cut gets a named refusal', async () => {
    const plain = await encode(sample);
    const wrapped = [zstd(plain), gzipSync(plain)];
    const whole = await decode(plain);
    await fc.assert(
      fc.asyncProperty(fc.nat(1), fc.nat(), fc.boolean(), async (which, position, cut) => {
        const bytes = Buffer.from(wrapped[which]);
        // Past gzip's time stamp and zstd's window size, which may change without changing the content.
        const at = 10 + (position % (bytes.length - 10));
        bytes[at] ^= 0xff;
        const outcome = await decode(cut ? bytes.subarray(0, at) : bytes).catch((error) => error);
        if (outcome instanceof Error || cut) expect(outcome).toMatchObject({ kind: 'bad-image' });
        else expect([outcome.totals, outcome.data.equals(whole.data)]).toEqual([whole.totals, true]);
      }),
      { ...SEEDED, numRuns: 300 },
    );
  });

  test.each(['ptrace', 'module'])('a version 1 image from the %s engine still opens', async (engine) => {
    const { header, totals } = await decode(readFileSync(new URL(`released/v1-${engine}.dump`, import.meta.url)));
    expect(header).toMatchObject({ engine, name: 'tiny', host: 'example' });
    expect(totals.pages).toBeGreaterThan(0);
  });
});
