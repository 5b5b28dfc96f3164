import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { startFamily } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { openScreen } from '../support/screen.ts';

/** `images` also shows what other tests have dumped, to stores of their own. */
const listStored = async (box) => (await box.json('images')).filter(({ place }) => place === 'store');

describe.skipIf(lacks('the view by application', 'gcc', 'tmux', 'ptrace'))('the view by application', () => {
  test('counts shared pages once, unfolds, dumps and restores as one, and is remembered', async () => {
    const box = sandbox();
    const { name, pids, ask } = await startFamily({ own: 8, forked: 6, shared: 32 });
    const screen = await openScreen(pids, { box });
    screen.press('a');
    await screen.shows(new RegExp(`HOLDS▼ FREES[\\s\\S]* 62M +56M .*▸ ${name} \\(3 processes\\)`));
    screen.press('Enter');
    await screen.shows(/▾.*\n.*├─.*\n.*├─.*\n.*└─/);
    screen.press('Down', 'Enter');
    await screen.shows(/Skipped[\s\S]*Shared memory; \d+ \(fam-/);
    await screen.escape('Skipped');
    screen.press('Home', 'd');
    await screen.shows(
      new RegExp(`Dump ${name} \\(3 processes\\)\\?[\\s\\S]*Frees 56 MiB and writes 56 MiB; 6\\.\\d MiB stays`),
    );
    screen.press('y');
    await screen.shows('Dumped 3 processes');
    const again = await openScreen(pids, { box });
    await again.shows(new RegExp(`\\[Applications\\][\\s\\S]*dumped +▸ ${name}`));
    again.press('r');
    await again.shows('Restored 3 processes');
    expect(await ask()).toBe('whole');
  });

  test('asks again before it pauses a family for little, however fast the y comes', async () => {
    const box = sandbox();
    const { pids, ask } = await startFamily({ children: 3, own: 2, forked: 40 });
    const screen = await openScreen(pids, { box });
    screen.type('ady');
    await screen.shows(/Pause 4 processes for only 8\.\d MiB\?[\s\S]*40 MiB stays because they share it since fork/);
    expect(await listStored(box)).toEqual([]);
    screen.type('bs');
    await screen.shows('Frees 48 MiB and writes 168 MiB');
    screen.press('y');
    await screen.shows(/Dumped 4 processes: .* wrote 16\d MiB/);
    screen.press('r');
    await screen.shows('Restored 4 processes');
    expect(await ask()).toBe('whole');
  });

  test('dumps no process that -p hides', async () => {
    const [box, { pids }] = [sandbox(), await startFamily()];
    const screen = await openScreen(pids.slice(0, 2), { box });
    screen.type('ady');
    await screen.shows('Dumped 2 processes');
    expect((await listStored(box)).map(({ pid }) => pid).sort()).toEqual(pids.slice(0, 2).sort());
  });
});

describe.skipIf(lacks('a unit on the screen', 'gcc', 'tmux', 'root'))('a unit', () => {
  test('is one row for its unrelated programs, and is dumped as one', async () => {
    const [box, a, b] = [sandbox(), await startFamily({ children: 1 }), await startFamily({ children: 0 })];
    const pids = [...a.pids, ...b.pids];
    // Only the screen and its children see them in this unit.
    writeFileSync(join(box.folder, 'cgroup'), `0::/system.slice/${a.name}.service\n`);
    const cover = pids.map((pid) => `mount --bind cgroup /proc/${pid}/cgroup`).join('; ');
    const screen = await openScreen(pids, {
      box,
      prefix: ['unshare', '--mount', 'sh', '-ec', `${cover}; exec "$@"`, 'sh'],
    });
    screen.type('ad');
    await screen.shows(`Dump ${a.name}.service (3 processes)?`);
    screen.press('y');
    await screen.shows('Dumped 3 processes');
    screen.press('r');
    await screen.shows('Restored 3 processes');
    expect([await a.ask(), await b.ask()]).toEqual(['whole', 'whole']);
  });
});
