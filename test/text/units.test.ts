import { expect, test } from 'vitest';
import { formatDuration, parseDuration } from '../../src/text/durations.ts';
import { printable, toJson } from '../../src/text/printable.ts';
import { describeProgress } from '../../src/text/progress.ts';
import { formatBytes, parseSize } from '../../src/text/sizes.ts';

const GIB = 2 ** 30;

test.each([
  ['2G', 2],
  ['2g', 2],
  ['2GB', 2],
  ['2 GiB', 2],
  [' 1.5G ', 1.5],
  ['512m', 0.5],
  ['10%', 0.8],
])('the size %j', (text, gib) => {
  expect(parseSize(text, 8 * GIB)).toBe(Math.round(gib * GIB));
});

test.each(['', 'G', '-1G', '1,5G', '2X', '101%', '1e3'])('%j is no size', (text) => {
  expect(() => parseSize(text, GIB)).toThrow(/expected a size like/);
});

test('sizes and times are short', () => {
  expect([0, 1023, 1024, 2 ** 20 - 1, 340 * 2 ** 20, 1.25 * GIB].map(formatBytes).join()).toBe(
    '0 B,1023 B,1.0 KiB,1.0 MiB,340 MiB,1.3 GiB',
  );
  expect(['45', '4m', '3 h', '12d'].map((text) => formatDuration(parseDuration(text))).join()).toBe(
    '45 s,4 min,3 h,12 d',
  );
  expect(describeProgress(GIB / 4, GIB, 1000)).toBe('256 MiB of 1.0 GiB, 256 MiB/s, 3 s left');
});

test('no control code survives, in text or in JSON', () => {
  const hostile = 'a\x1b[2J\n\x9b\u202e日';
  expect(printable(hostile)).toBe('a?[2J???日');
  expect(toJson(hostile)).toBe('"a\\u001b[2J\\n\\u009b\\u202e日"');
});
