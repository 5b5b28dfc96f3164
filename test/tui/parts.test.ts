import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseWaitingPercent } from '../../src/proc/pressure.ts';
import { parsePasswd } from '../../src/proc/users.ts';
import { forecast } from '../../src/processes/forecast.ts';
import { listRows, treeRows } from '../../src/processes/rows.ts';
import { StatFiles } from '../../src/processes/stat-files.ts';
import { Trend } from '../../src/processes/trend.ts';
import { fitTo, widthOf, wrap } from '../../src/text/width.ts';
import { KEY_SECTIONS, keyName } from '../../src/tui/keymap.ts';
import { bar, graph } from '../../src/tui/look/charts.ts';
import { paint } from '../../src/tui/look/theme.ts';
import { InputDecoder } from '../../src/tui/terminal/input.ts';
import { ROOT } from '../support/dumptop.ts';
import { MIB, start } from '../support/programs.ts';

const SEEDED = { seed: 5, numRuns: 300 };
const anyText = fc.string({
  unit: fc.oneof(fc.constantFrom(...'a \x1b\n\x9b日é\u0301\u202e😀▁'), fc.string({ unit: 'binary', maxLength: 1 })),
});

describe('text', () => {
  test('is measured in cells', () => {
    expect(['abc', '日本', 'e\u0301', '😀', '▁■─…'].map(widthOf)).toEqual([3, 4, 1, 2, 4]);
    expect([fitTo('日本語', 4), fitTo('7', 3, 'right')]).toEqual(['日… ', '  7']);
    expect(wrap('one two /a/long/path', 8)).toEqual(['one two', '/a/long/', 'path']);
  });

  test('fills its line exactly, with no control code, whatever it holds', () => {
    const check = (texts: string[], width: number, hasUnicode: boolean) => {
      const line = stripVTControlCharacters(paint(texts, width, { hasColor: true, hasUnicode }, 'selected'));
      expect(widthOf(line)).toBe(width);
      expect(line).not.toMatch(hasUnicode ? /[\p{Cc}\u202e]/u : /[^ -~]/);
    };
    fc.assert(fc.property(fc.array(anyText), fc.nat(40), fc.boolean(), check), SEEDED);
  });
});

describe('input', () => {
  const BYTES =
    'd\x1b[A\x1bOP\x1b[[E\x1b[1;5C\x1b[<0;12;3M\x1b[<0;12;3m\x1b[<65;1;1M\x1b[M dy\x1b[200~d\x1b[Ay\x1b[201~é\x03\r';
  const key = (name: string) => ({ type: 'key', key: name });

  test('is the same however the bytes are split, and unknown sequences are no keys', () => {
    const expected = [
      ...['d', 'up', 'f1', 'f5'].map(key),
      ...[
        { type: 'click', x: 11, y: 2 },
        { type: 'wheel', lines: 3 },
        { type: 'paste', text: 'd\x1b[Ay' },
      ],
      ...['é', 'ctrl-c', 'enter'].map(key),
    ];
    for (let at = 0; at <= BYTES.length; at++) {
      const decoder = new InputDecoder();
      expect([...decoder.push(BYTES.slice(0, at)), ...decoder.push(BYTES.slice(at))]).toEqual(expected);
    }
  });

  test('an escape alone is the key', () => {
    const decoder = new InputDecoder();
    expect(decoder.push('\x1b\x1b')).toEqual([key('escape')]);
    expect(decoder.flush()).toEqual([key('escape')]);
  });
});

describe('the forecast', () => {
  const levels = (mibAt: (second: number) => number, seconds = 60) =>
    Array.from({ length: seconds + 1 }, (_, second) => ({ at: second * 1000, availableBytes: mibAt(second) * MIB }));

  test('follows a steady fall, also a noisy or a recent one', () => {
    expect(forecast(levels((second) => 3000 - 10 * second))).toBeCloseTo(240_000);
    expect(forecast(levels((second) => 3000 - 10 * second + 20 * Math.sin(second * 2)))).toBeCloseTo(240_000, -4);
    expect(forecast(levels((second) => 3000 - 100 * Math.max(0, second - 50)))).toBeCloseTo(20_000);
    expect(forecast(levels((second) => 3000 - 2 * second, 300))).toBeCloseTo(1_200_000);
  });

  test.each([
    ['level memory', () => 3000],
    ['a brief rise in use, with most of the memory left', (second) => 22_500 - 70 * Math.max(0, second - 45)],
    ['a minute of it', (second) => 24_500 - 50 * second],
    ['a rise', (second) => 3000 + second],
    ['a fall that takes a day', (second) => 3000 - second / 30],
    ['a fall that has stopped', (second) => 3000 - 20 * Math.min(second, 42)],
    ['a sawtooth', (second) => 3000 - 100 * (second % 4)],
  ])('says nothing of %s', (_, mibAt) => {
    expect(forecast(levels(mibAt))).toBeUndefined();
  });

  test('says nothing of one large allocation, whenever it was', () => {
    for (let at = 1; at <= 60; at++) expect(forecast(levels((second) => (second < at ? 3000 : 1000)))).toBeUndefined();
  });
});

test('growth is a rate, which a dump and a restore are no part of', () => {
  const trend = new Trend(100 * MIB, 0, false);
  const rateAfter = (mib: number, second: number, isDumped = false) => {
    trend.add(mib * MIB, second * 1000, isDumped);
    return trend.bytesPerSecond / MIB;
  };
  expect([rateAfter(104, 2), rateAfter(0, 4, true), rateAfter(104, 6), rateAfter(110, 8)]).toEqual([2, 0, 0, 3]);
});

test('graphs and bars are to scale', () => {
  expect(graph([0, 50, 100], 4, 2, 100)).toEqual(['  ▁█', ' ▁██']);
  const shares = [1, 1, 1].map((amount, at) => ({ amount, glyph: 'abc'[at], tone: 'plain' }));
  expect(bar(shares, 10).map(([text]) => text)).toEqual(['aaa', 'bbbb', 'ccc']);
});

describe('rows', () => {
  const make = (pid: number, ppid: number, rssBytes: number) => ({ key: `${pid}`, pid, ppid, rssBytes });
  const bySize = { sortValue: ({ figures }) => figures.rssBytes, isDescending: true };

  test('a branch sorts by its total', () => {
    const all = [make(1, 0, 1), make(2, 1, 50), make(3, 1, 2), make(4, 3, 60), make(5, 1, 0)];
    expect(listRows(all, bySize).map(({ key }) => key)).toEqual([...'42315']);
    const rows = treeRows(all, bySize, new Set()).map(({ branch, key, totalBytes }) => `${branch}${key}=${totalBytes}`);
    expect(rows).toEqual(['1=113', '├─ 3=62', '│  └─ 4=60', '├─ 2=50', '└─ 5=0']);
  });

  test('a chain of 20,000 forks is a tree too', () => {
    const chain = Array.from({ length: 20_000 }, (_, at) => make(at + 1, at, 1));
    expect(treeRows(chain, bySize, new Set()).map(({ totalBytes }) => totalBytes)).toEqual(
      chain.map(({ ppid }) => 20_000 - ppid),
    );
  });
});

test.each([0, 10])('a process that ends between open and read is gone, with %i files kept open', async (budget) => {
  const [files, { pid, child, exited }] = [new StatFiles(budget), start('sleep', ['1000'])];
  expect(files.read(pid)).toMatch(`${pid} (sleep)`);
  child.kill('SIGKILL');
  await exited;
  expect(files.read(pid)).toBeUndefined();
});

test('pressure and user names are parsed', () => {
  expect(['some avg10=1.25 avg60=9.00\nfull avg10=0.50', ''].map(parseWaitingPercent)).toEqual([1.25, undefined]);
  expect([...parsePasswd('root:x:0:0::/:\ntoor:x:0:0::/:\n+::::::\n')]).toEqual([[0, 'root']]);
});

test('docs/screen.md has every key', () => {
  const page = readFileSync(join(ROOT, 'docs/screen.md'), 'utf8');
  const keys = KEY_SECTIONS.flatMap(([, bindings]) => bindings.flatMap(({ keys }) => keys.map(keyName)));
  expect(keys.filter((key) => !page.includes(`\`${key}\``))).toEqual([]);
});
