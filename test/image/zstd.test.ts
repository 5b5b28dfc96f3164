import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { ZstdSink } from '../../src/image/zstd-sink.ts';
import { FAR, NEAR, Tuning } from '../../src/image/zstd-tuning.ts';
import { lacks } from '../support/needs.ts';
import { collector } from './samples.ts';

const FRAME = 2 * 2 ** 20;

/** Feeds frames whose lengths under each setting are given, and returns what each was compressed with. */
function drive(tuning: Tuning, frames: number, lengths: { near: number; far: number }) {
  return Array.from({ length: frames }, () => {
    const settings = tuning.next(FRAME);
    const made = settings.map((setting) => (setting === NEAR ? lengths.near : lengths.far));
    const kept = settings[tuning.judge(FRAME, made)];
    return settings.length > 1 ? '?' : kept === NEAR ? 'n' : 'f';
  }).join('');
}

test('the tuning keeps to the winner, and tries again soon only when the data changes', () => {
  const tuning = new Tuning();
  expect(drive(tuning, 70, { near: 1000, far: 995 })).toBe(`f?${'n'.repeat(64)}?nnn`);
  expect(drive(tuning, 9, { near: 2000, far: 1500 })).toBe('n?fffffff');
  expect(tuning.next(4096)).toEqual([FAR]);
});

describe.skipIf(lacks('zstd frames', 'zstd', 'libzstd1'))('frames', () => {
  const noise = (seed: number, bytes: number) =>
    createHash('shake128', { outputLength: bytes }).update(`${seed}`).digest();
  const objects = (seed: number) => {
    const ids = noise(seed, FRAME / 4).toString('hex');
    const texts = Array.from({ length: FRAME / 80 }, (_, n) => `{"id":${n},"key":"${ids.substr(40 * n, 40)}"}`);
    return Buffer.alloc(FRAME, texts.map((text) => text.padEnd(80, '\0')).join(''));
  };
  const repeats = (seed: number) =>
    Buffer.alloc(FRAME, noise(seed, 4096).toString('hex') + noise(-seed, 40_000).toString('base64'));

  test.each([
    ['like objects', objects],
    ['repeats from afar', repeats],
  ])('of %s are read by the zstd program, and are no larger than its own', async (_, make) => {
    const frames = Array.from({ length: 8 }, (_, index) => make(index + 1));
    const output = collector();
    using sink = new ZstdSink(output);
    for (const frame of frames) await sink.write(frame);
    const zstd = (input: Buffer, flag: string) => execFileSync('zstd', ['-q', flag], { input, maxBuffer: 2 ** 30 });
    expect(zstd(output.bytes(), '-d').equals(Buffer.concat(frames))).toBe(true);
    expect(output.bytes().length).toBeLessThanOrEqual(Buffer.concat(frames.map((frame) => zstd(frame, '-3'))).length);
  });
});
