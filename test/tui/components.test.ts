import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { widthOf } from '../../src/text/width.ts';
import { fitCells } from '../../src/tui/look/columns.ts';
import { viewOf } from '../../src/tui/state/navigation.ts';
import { markCancelling } from '../../src/tui/state/running.ts';
import { say, takeSnapshot } from '../../src/tui/state/screen.ts';
import { ROOT } from '../support/dumptop.ts';
import { renderScreen } from './render.ts';
import { MIB, sampleMachine, sampleProcess, sampleSystem } from './sample-system.ts';
import { renderScene, SCENES, startDumping } from './scenes.ts';

vi.mock('../../src/tui/look/columns.ts', { spy: true });

const [ESC, UP, DOWN, END] = ['\x1b', '\x1b[A', '\x1b[B', '\x1b[F'];

async function open(options = {}) {
  const screen = await renderScreen(options);
  onTestFinished(screen.close);
  return screen;
}

const pidsOf = (processes) => processes.map(({ pid }) => pid);

describe('each view and dialog', () => {
  test.each(Object.keys(SCENES))('%s shows what it should, and fills the terminal at any size', async (name) => {
    expect((await renderScene(name)).text).toMatch(SCENES[name][1]);
    const lines = (await renderScene(name, { width: 38, height: 10 })).text.split('\n');
    expect(lines).toHaveLength(10);
    expect(Math.max(...lines.map(widthOf))).toBeLessThanOrEqual(38);
    expect(lines.at(-1)).toMatch(/Quit|Cancel|Back|Send now/);
  });

  test('has a scene', async () => {
    const seen = new Set();
    for (const name of Object.keys(SCENES)) {
      const { state } = await renderScene(name, { width: 38, height: 10 });
      seen.add(state.dialog ? `${state.dialog.kind.replace('-', '')}dialog.tsx` : `${viewOf(state)}view.tsx`);
    }
    const files = ['views', 'dialogs'].flatMap((folder) => readdirSync(join(ROOT, 'components', folder)));
    const screens = files.filter((file) => /^(?!Open|Present).+(View|Dialog)\.tsx$/.test(file));
    expect(seen).toEqual(new Set(screens.map((file) => file.toLowerCase())));
  });
});

describe('keys', () => {
  test('each of a burst goes to what the one before opened', async () => {
    const screen = await open();
    await screen.type('/jav\rdcco/mnt\ryn10\rk');
    expect(screen.calls('changePlace')).toEqual([['/mnt']]);
    expect(screen.calls('dump')).toMatchObject([[{ targets: [{ pid: 20 }], compression: 'none' }]]);
    await screen.type('sigst\r');
    expect(screen.calls('sendSignal')).toMatchObject([[[{ pid: 10 }], 'SIGSTOP']]);
  });

  test('any burst ends as the same keys do one by one', async () => {
    const keys = fc.constantFrom(...'\r\t /\\>unNItcU-ig?dk12a', '\x7f', '\x03n', UP, DOWN, END);
    const check = async (typed: string[]) => {
      const [fast, slow] = [await open({ width: 60, height: 14 }), await open({ width: 60, height: 14 })];
      await fast.type(typed.join(''));
      for (const key of typed) await slow.type(key);
      // The areas come when they come, so only the keys before them can be compared.
      if (slow.calls('readAreas').length === 0) expect(fast.text()).toBe(slow.text());
      expect(fast.calls('readAreas')).toHaveLength(slow.calls('readAreas').length);
    };
    await fc.assert(fc.asyncProperty(fc.array(keys, { minLength: 6, maxLength: 12 }), check), { seed: 3, numRuns: 20 });
  });

  test('none is lost when more come while a long burst is still being taken', async () => {
    const screen = await open({ width: 60, height: 10 });
    await Promise.all([screen.type(`/${'a'.repeat(100)}`), screen.type('bc')]);
    expect(screen.store.state.prompt.text).toBe(`${'a'.repeat(100)}bc`);
  });

  test('Esc cancels an operation before it goes back, but not in the help or a dialog', async () => {
    const screen = await open();
    await screen.dispatch(startDumping);
    for (const keys of [`g?${ESC}`, `W${ESC}`]) await screen.type(keys);
    expect(screen.calls('cancel')).toEqual([]);
    await screen.type(ESC);
    expect(screen.calls('cancel')).toEqual([[1]]);
    await screen.dispatch(markCancelling, 1);
    expect(screen.text()).toMatch(/\[History\][\s\S]*Cancelling 10/);
    await screen.type(ESC);
    expect(screen.text()).toMatch('[Processes]');
  });

  test('--readonly starts no operation', async () => {
    const screen = await open({ readonly: true });
    await screen.type('dyDrRkWyirRfxy');
    for (const name of ['confirmDump', 'restoreChosen', 'confirmRestore', 'restoreOne', 'askForImage', 'prune']) {
      expect(screen.calls(name)).toEqual([]);
    }
    expect(screen.store.state.dialog).toBeUndefined();
  });
});

describe('the processes', () => {
  test('keep their tags, filter and selection while another view is shown', async () => {
    const screen = await open();
    await screen.type(`${DOWN} \\a|redis\r`);
    const before = screen.text();
    await screen.type('g?qi\t\t\t');
    expect(screen.text()).toBe(before);
    await screen.type('R');
    expect(pidsOf(screen.calls('restoreChosen')[0][0])).toEqual([10]);
  });

  test('a selection follows its process, and is gone with it, as is its tag', async () => {
    const screen = await open();
    await screen.type('20\rc');
    const { processes } = screen.store.state.system;
    processes[2].rssBytes = 2000 * MIB;
    await screen.dispatch(takeSnapshot, sampleSystem({ processes: [...processes] }));
    expect(screen.pids()).toEqual([40, 20, 10, 21, 1, 30]);
    expect(screen.selected()).toMatch(/^20 ann +2\.0G/);
    const reused = sampleProcess(20, 'other', 2000, { key: '20:8' });
    await screen.dispatch(takeSnapshot, sampleSystem({ processes: processes.with(2, reused) }));
    expect(screen.selected()).toBeUndefined();
    expect(screen.text()).toMatch('1 process tagged');
    await screen.type('Ud');
    expect(screen.calls('confirmDump')).toEqual([]);
  });

  test('only the rows that change are drawn again, and only those in sight are read closely', async () => {
    const processes = Array.from({ length: 500 }, (_, at) => sampleProcess(at + 2, 'job', 900 - at));
    const screen = await open({ system: sampleSystem({ processes }) });
    fitCells.mockClear();
    await screen.type(DOWN);
    expect(fitCells).toHaveBeenCalledTimes(2);
    processes[5].cpuPercent = 50;
    await screen.dispatch(takeSnapshot, sampleSystem({ processes: [...processes] }));
    expect(fitCells).toHaveBeenCalledTimes(3);
    const [inSight, selected] = screen.calls('readDetails').at(-1);
    expect([pidsOf(inSight), selected.pid]).toEqual([screen.pids(), 3]);
  });

  test('a click sorts, selects, and then opens', async () => {
    const screen = await open();
    await screen.click('%CPU');
    expect(screen.pids().slice(0, 3)).toEqual([40, 20, 10]);
    await screen.click('redis');
    expect(screen.selected()).toMatch(/^10 /);
    await screen.click('redis');
    expect(screen.text()).toMatch('[Maps]');
  });
});

describe('the maps', () => {
  test('fold, and a closed group takes over the selection', async () => {
    const screen = await open();
    await screen.type('10\r\r');
    await screen.click('Files');
    await screen.type(DOWN + DOWN);
    expect(screen.selected()).toMatch(/^\/lib\/lib1\.so/);
    await screen.type('\x1b[D');
    expect(screen.selected()).toMatch(/^▸ Files/);
  });

  test('are read again only when the size has drifted, and not after the help', async () => {
    const screen = await open();
    await screen.type('10\r\r');
    await screen.type('?q');
    const { processes } = screen.store.state.system;
    await screen.dispatch(takeSnapshot, sampleSystem({ processes }));
    expect(screen.calls('readAreas')).toHaveLength(1);
    processes[1].rssBytes *= 1.02;
    await screen.dispatch(takeSnapshot, sampleSystem({ processes }));
    expect(screen.calls('readAreas')).toHaveLength(2);
  });

  test('are no longer read once their dialog has closed', async () => {
    const screen = await open();
    await screen.type('dn');
    expect(screen.calls('readSummaries')[0][2].aborted).toBe(true);
  });
});

test.each([
  ['d r', /\(d: dump, r: restore\) +d r$/],
  [`d${' '.repeat(40)}*`, /d \(d: dump, r: restore, \*: both\) +\*$/],
  ['dr'.repeat(30), /\(d: dump, r: restore\) r?(dr)+$/],
])('the header says what the marks %j mean', async (marks, line) => {
  const screen = await open({ system: sampleSystem({ machine: sampleMachine(marks) }) });
  expect(screen.text().split('\n')[4]).toMatch(line);
});

describe('the history', () => {
  test('lists who grew since the cursor, which keeps its time through a zoom', async () => {
    const screen = await open({ width: 80, height: 24 });
    await screen.type(`g${'\x1b[C'.repeat(4)}`);
    expect(screen.text()).toMatch(/\+300M +java 20\n.*SHRANK\n.* nothing[\s\S]*Last 1 min/);
    const { cursorAt } = screen.store.state.timeline;
    await screen.type('--+');
    expect(screen.text()).toMatch('Last 5 min');
    expect(screen.store.state.timeline.cursorAt).toBe(cursorAt);
    await screen.type(`+${END}`);
    expect(screen.text()).not.toMatch('java');
  });

  test('names who is taking the memory that runs out, be it a file on tmpfs', async () => {
    const machine = { ...sampleMachine(), runsOutInMs: 20_000 };
    const screen = await open({ width: 80, height: 24, system: sampleSystem({ machine }) });
    expect(screen.text()).toMatch('Memory runs out in about 20 s: java +50M/s');
    machine.history.at(-1).sharedBytes += 600 * MIB;
    await screen.dispatch(takeSnapshot, sampleSystem({ machine }));
    expect(screen.text()).toMatch('Memory runs out in about 20 s: tmpfs/shm +100M/s, java +50M/s');
  });
});

test('a message goes after ten seconds, and a failure stays until a key', async () => {
  const screen = await open();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const messageLater = async (tone: string) => {
    await screen.dispatch(say, 'Something happened.', tone);
    vi.advanceTimersByTime(10_000);
    return screen.store.state.message?.tone;
  };
  expect([await messageLater('good'), await messageLater('bad')]).toEqual([undefined, 'bad']);
  await screen.type('y');
  expect(screen.text()).not.toMatch('Something happened');
});

test('the help fits a large terminal whole, and no column of it touches the next', async () => {
  const screen = await open({ width: 160, height: 50 });
  await screen.type('?');
  const lines = screen.text().split('\n').slice(7, -1);
  expect(lines.join('\n')).toMatch(/Enter Space \+ - {2,}open or close[\s\S]* key\./);
  expect(lines.filter((line) => line.slice(78, 80).trim() !== '')).toEqual([]);
});
