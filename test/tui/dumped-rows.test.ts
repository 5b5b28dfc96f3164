// The dumped rows at the top of the table, on a machine that never changes.
import { expect, onTestFinished, test } from 'vitest';
import { groupProcesses, toggleSetting } from '../../src/tui/state/processes.ts';
import { takeSnapshot } from '../../src/tui/state/screen.ts';
import { renderScreen } from './render.ts';
import { sampleProcess, sampleSystem } from './sample-system.ts';

const [DOWN, HOME] = ['\x1b[B', '\x1b[H'];
const leak = sampleProcess(5, 'leak', 400);

/** Application `n` has the PIDs `n0` to `n3`. A later one was dumped later. */
function family(n: number, isDumped = true) {
  const dump = isDumped ? { group: `group ${n}`, createdMs: n } : undefined;
  return [0, 1, 2, 3].map((at) => sampleProcess(n * 10 + at, `app${n}`, 1, { ppid: at ? n * 10 : 1, isDumped, dump }));
}

async function open(processes) {
  const screen = await renderScreen({ width: 80, height: 24, system: sampleSystem({ processes }) });
  onTestFinished(screen.close);
  const restored = () => screen.calls('restoreChosen').map(([chosen]) => chosen.map(({ pid }) => pid));
  return { ...screen, restored };
}

test('six dumped applications take three of twelve rows, in the list, the tree and by application', async () => {
  const families = [1, 2, 3, 4, 5, 6].map((n) => family(n));
  const screen = await open([leak, ...families.flat()]);
  const rows = /▸ app5 \(4 pr.*\n.*▸ app6 \(4 pr.*\n.*▸ 4 older dumps.*\n.* leak/;
  expect([screen.pids(), screen.text()]).toEqual([[50, 60, 10, 5], expect.stringMatching(rows)]);
  await screen.dispatch(toggleSetting, 'isTree');
  expect(screen.text()).toMatch(rows);
  const applications = [[leak], ...families].map((members) => ({ key: members[0].name, kind: 'program', members }));
  await screen.dispatch(groupProcesses, true, { ...screen.store.state.system, applications });
  expect(screen.text()).toMatch(rows);
  await screen.type(`${HOME}${DOWN}${DOWN}\r`);
  expect(screen.pids()).toEqual([50, 60, 10, 10, 20, 30, 40, 5]);
});

test('a row for several unfolds, and a key acts on what the selected row shows', async () => {
  const screen = await open([leak, ...family(1)]);
  expect(screen.text()).toContain('Enter Open');
  await screen.type(`r\r${DOWN}${DOWN}r`);
  expect(screen.text()).toContain('Enter Maps');
  expect(screen.pids()).toEqual([10, 10, 11, 12, 13, 5]);
  await screen.type('-r');
  expect(screen.pids()).toEqual([10, 5]);
  expect(screen.restored()).toEqual([[10, 11, 12, 13], [11], [10, 11, 12, 13]]);
});

test('the selection follows a process into its group and out again, but not among the older dumps', async () => {
  const screen = await open([leak, ...family(1, false)]);
  const show = (...families) => screen.dispatch(takeSnapshot, sampleSystem({ processes: [leak, ...families.flat()] }));
  await screen.type('12\r');
  await show(family(1));
  expect(screen.selected()).toMatch('▸ app1 (4 pr');
  await show(family(1, false));
  expect(screen.selected()).toMatch(/^12 /);
  await show(...[1, 2, 3, 4].map((n) => family(n)));
  await screen.type('r');
  expect(screen.restored()).toEqual([]);
});

test('in the tree, a dumped parent stays with its child that runs', async () => {
  const screen = await open([leak, family(1)[0], family(1, false)[1]]);
  await screen.dispatch(toggleSetting, 'isTree');
  expect(screen.text()).toMatch(/ leak.*\n[> ]+10 .*dumped.*\n +11 .*└─ app1/);
});
