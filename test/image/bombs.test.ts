// Small files that unpack to endless work, or to more than fits in memory.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decompress } from '../../src/image/decompress.ts';
import { ImageWriter } from '../../src/image/writer.ts';
import { paddingAfter, ZstdSink } from '../../src/image/zstd-sink.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { collector, contents, decode, encode, pieces, SEEDED } from './samples.ts';

const [sample] = fc.sample(contents, { ...SEEDED, numRuns: 1 });
const zstd = (input: Buffer, ...flags: string[]) => execFileSync('zstd', ['-q', ...flags], { input });
const repeat = (bytes: Buffer, times: number) => Buffer.alloc(bytes.length * times, bytes);
const hex = (text: string) => Buffer.from(text, 'hex');
const EMPTY_FRAME = hex('28b52ffd2000010000');

describe.skipIf(lacks('compressed images', 'zstd', 'libzstd1'))('a compressed image', () => {
  test.each([
    ['empty zstd frames', () => repeat(EMPTY_FRAME, 1e6)],
    ['zstd frames of one byte', () => Buffer.concat([zstd(Buffer.from('D')), repeat(zstd(Buffer.of(0)), 1e6)])],
    ['empty zstd blocks', () => Buffer.concat([hex('28b52ffd0000'), Buffer.alloc(6e7)])],
    ['a vast skippable frame', () => Buffer.concat([hex('502a4d18ffffffff'), Buffer.alloc(6e7)])],
    ['empty gzip members', () => repeat(gzipSync(''), 3e6)],
    ['a gzip name without end', () => Buffer.concat([hex('1f8b0808000000000003'), Buffer.alloc(6e7, 'a')])],
  ])('that unpacks to %s is refused', async (_, make) => {
    const drain = async (bytes: Buffer) => {
      for await (const _chunk of decompress(pieces(bytes)));
    };
    const inner = make();
    for (const packed of [zstd(inner), zstd(gzipSync(inner, { level: 1 }))])
      await expect(drain(packed)).rejects.toThrow(/almost all empty frames or padding/);
  });

  test('opens with any amount of the padding that segments of zeros leave', async () => {
    const padded = Buffer.concat([repeat(paddingAfter(0), 10_000), zstd(await encode(sample))]);
    expect((await decode(padded)).runs).toEqual(sample.runs);
  });

  test('hears a cancel although nothing comes out of it', async () => {
    const cancel = new AbortController();
    async function* endless() {
      for (let count = 0; ; count++) {
        if (count === 10) cancel.abort(new Error('cancelled'));
        yield paddingAfter(0);
      }
    }
    await expect(decompress(endless(), [], cancel.signal)[Symbol.asyncIterator]().next()).rejects.toThrow('cancelled');
  });

  test('with too long a window is refused for that, with a command that unpacks it', async () => {
    const { folder, run, shell } = sandbox();
    writeFileSync(join(folder, 'image.zst'), zstd(await encode(sample), '--long=30'));
    const { exitCode, stderr } = await run(['inspect', 'image.zst']);
    expect([exitCode, stderr]).toEqual([7, expect.stringMatching(/window above .* 128 MiB/)]);
    const command = /`(.*)`/.exec(String(stderr))[1].replace('FILE', 'image.zst');
    expect((await shell(`${command} && dumptop inspect image`)).stdout).toContain('all verified');
  });

  test.each([
    ['45,000 areas with the longest names', 45_000, () => '\x01'.repeat(4096)],
    ['the most areas, one with a long name', 2 ** 20, (index) => 'n'.repeat(index ? 0 : 4096)],
  ])('of %s is inspected in a small heap', { timeout: 300_000 }, async (_, areaCount, nameOf) => {
    const { folder, run } = sandbox();
    function* areas() {
      for (let index = 0; index < areaCount; index++)
        yield { ...sample.areas[0], start: (index + 1) * 4096, end: (index + 2) * 4096, name: nameOf(index) };
    }
    const frames = collector();
    using sink = new ZstdSink(frames);
    const writer = new ImageWriter(sink, { ...sample.header, areaCount });
    await writer.writeTables(areas(), Buffer.alloc(0));
    await writer.end();
    writeFileSync(join(folder, 'image'), frames.bytes());
    const env = { NODE_OPTIONS: '--max-old-space-size=256' };
    const report = JSON.parse(String((await run(['inspect', 'image', '--json'], { env })).stdout));
    expect(report.areas.length + report.unlistedAreas).toBe(areaCount);
    const { exitCode, stdout } = await run(['inspect', 'image'], { env });
    expect([exitCode, String(stdout).slice(-100)]).toEqual([
      0,
      expect.stringContaining(`${report.unlistedAreas} more areas are verified`),
    ]);
  });
});
