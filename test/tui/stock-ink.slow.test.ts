// Here Ink is as published. The same scenes, bundled as the program is, have the stand-ins.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { bundleScreen } from '../../scripts/bundle.js';
import { ROOT } from '../support/dumptop.ts';
import { renderScene, SCENES } from './scenes.ts';

const TERMINALS = [
  { width: 120, height: 30 },
  { width: 80, height: 24, theme: { hasColor: false, hasUnicode: false } },
  { width: 38, height: 10 },
  { width: 20, height: 6 },
];

/** What each of these SGR codes takes away: styles by their code, and colours by its tens. */
const RESETS = { 0: ['1', '2', '4', '7', '30', '40'], 22: ['1', '2'], 24: ['4'], 27: ['7'], 39: ['30'], 49: ['40'] };

/** Each line as runs of text with their style, however the codes spell that. */
function asShown(frame: string) {
  const style = new Map();
  const apply = (code: number) => {
    if (RESETS[code]) for (const name of RESETS[code]) style.delete(name);
    else style.set(String(code < 30 ? code : code - (code % 10)), code);
  };
  return frame.split('\n').map((line) => {
    let [shown, last] = ['', ''];
    // biome-ignore lint/suspicious/noControlCharactersInRegex: a style begins with an escape.
    for (const [character, codes] of line.matchAll(/\x1b\[([\d;]*)m|./gu)) {
      const now = [...style.values()].sort().join();
      if (codes !== undefined) codes.split(';').map(Number).forEach(apply);
      // A space shows no weight and no colour of its own.
      else if (character === ' ' && !['4', '7', '40'].some((name) => style.has(name))) shown += '\0';
      else [shown, last] = [`${shown}${now === last ? '' : `<${now}>`}${character}`, now];
    }
    return shown.replace(/\0+$/, '').replaceAll('\0', '°');
  });
}

describe('stock Ink draws what the stand-ins do', () => {
  let bundled: { renderScene: typeof renderScene };

  beforeAll(async () => {
    mkdirSync(join(ROOT, '.cache'), { recursive: true });
    const outdir = mkdtempSync(join(ROOT, '.cache/scenes-'));
    await bundleScreen({ entry: 'test/tui/scenes.ts', outdir });
    bundled = await import(join(outdir, 'screen.mjs'));
    return () => rmSync(outdir, { recursive: true });
  });

  test.each(Object.keys(SCENES))('%s', async (name) => {
    for (const terminal of TERMINALS) {
      const [stock, ours] = [await renderScene(name, terminal), await bundled.renderScene(name, terminal)];
      expect(asShown(ours.frame), `at ${terminal.width}x${terminal.height}`).toEqual(asShown(stock.frame));
    }
  });

  test('and the two are not the same code', async () => {
    const [stock, ours] = [await renderScene('processes'), await bundled.renderScene('processes')];
    expect(ours.frame).not.toBe(stock.frame);
    expect(asShown(ours.frame).join()).toMatch('<30,46>');
  });
});
