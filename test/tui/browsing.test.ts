import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks, USER, USER_CELL } from '../support/needs.ts';
import { compile, start, startHolder, state } from '../support/programs.ts';
import { openScreen, startCase, startNamed } from '../support/screen.ts';

/** Their PIDs, the largest first. */
async function startThree() {
  return [(await startHolder(24)).pid, (await startHolder(16)).pid, (await startHolder(8)).pid];
}

describe.skipIf(lacks('the screen', 'tmux', 'gcc', 'ptrace'))('browsing', () => {
  test('shows meters, and a table sorted by memory', async () => {
    const pids = await startThree();
    const screen = await openScreen(pids.toReversed());
    expect(screen.pids()).toEqual(pids);
    expect(screen.text()).toMatch(/Mem +[■▪·]+ +[\d.]+[MGT]\/[\d.]+[MGT][\s\S]*Swap [■·]+[\s\S]*store [\d.]+ .iB free/);
    expect(screen.text()).toMatch(/PID USER +RSS▼ FREES CHANGE +SWAP %MEM %CPU +TREND +GROWTH IDLE STATE +COMMAND/);
    expect(screen.row(pids[0])).toMatch(
      RegExp(String.raw`^> +\d+ ${USER_CELL} +2[56]M +24M +0 +[\d.]+ +[\d.]+ .* S +holder 24`),
    );
    await screen.shows(
      /RSS 2[56] MiB · PSS 2[45] MiB · private 24 MiB · shared .* · swap 0 B · 2 threads · .* of CPU in/,
    );
  });

  test('sorts by any column, inverts, and remembers order and view', async () => {
    const pids = await startThree();
    const screen = await openScreen(pids);
    screen.press('I');
    await expect.poll(screen.pids).toEqual(pids.toReversed());
    screen.press('F6', 'c', 'o', 'Enter', 't');
    await screen.shows(/TOTAL.*COMMAND▲/);
    expect(screen.pids()).toEqual([pids[1], pids[0], pids[2]]);
    const later = await openScreen(pids, { box: screen.box });
    expect(later.text()).toMatch(/TOTAL.*COMMAND▲/);
  });

  test.each(['{"sortBy": "nothing", "isTree": 7}', 'null', '{'])(
    'starts with the damaged settings %s',
    async (text) => {
      const [holder, box] = [await startHolder(), sandbox()];
      mkdirSync(join(box.folder, 'config/dumptop'), { recursive: true });
      writeFileSync(join(box.folder, 'config/dumptop/screen.json'), text);
      expect((await openScreen([holder.pid], { box })).text()).toMatch('RSS▼ FREES');
    },
  );

  test('reads settings that an editor saved with a byte-order mark', async () => {
    const [holder, box] = [await startHolder(), sandbox()];
    mkdirSync(join(box.folder, 'config/dumptop'), { recursive: true });
    writeFileSync(join(box.folder, 'config/dumptop/screen.json'), '\ufeff{"sortBy": "pid"}\r\n');
    expect((await openScreen([holder.pid], { box })).text()).toMatch(/PID[▲▼]/);
  });

  test.skipIf(lacks('another user', 'root'))('searches, filters, and narrows to a user', async () => {
    const [first, second] = [await startNamed('Alpha'), await startNamed('alphabet')];
    const [holder, others] = [await startHolder(), start('sleep', ['1000'], { uid: 65_534 })];
    const screen = await openScreen([first.pid, second.pid, holder.pid, others.pid]);
    screen.type('/ALPHAB');
    await expect.poll(screen.selected).toBe(second.pid);
    screen.press('BSpace', 'F3');
    await expect.poll(screen.selected).toBe(first.pid);
    screen.type('(');
    await screen.shows('not found');
    screen.type('\r\\bet|sleep\r');
    await expect.poll(screen.pids).toEqual([second.pid, others.pid]);
    screen.type('unob\r');
    await screen.shows('filter bet|sleep · user nobody');
    expect(screen.pids()).toEqual([others.pid]);
    await screen.escape('filter bet');
    expect(screen.pids()).toHaveLength(4);
  });

  test('the selection stays on its process while a leak overtakes it, and the leak stands out', async () => {
    const [holder, leak] = [await startHolder(24), start(compile('grower'), ['400', '8', '600000'])];
    process.kill(leak.pid, 'SIGSTOP');
    const screen = await openScreen([holder.pid, leak.pid]);
    expect(screen.pids()).toEqual([holder.pid, leak.pid]);
    process.kill(leak.pid, 'SIGCONT');
    await expect.poll(screen.pids).toEqual([leak.pid, holder.pid]);
    expect(screen.selected()).toBe(holder.pid);
    await expect.poll(() => screen.row(leak.pid)).toMatch(/▁[▁-▇]*[▅-▇] +\+[\d.]+M\/s/);
    screen.press('N', 'G');
    await screen.shows('GROWTH▼');
    expect(screen.selected()).toBe(leak.pid);
    await expect.poll(() => screen.row(holder.pid)).toMatch(/ >\d0s S /);
    expect(screen.row(leak.pid)).not.toMatch(/\d0s/);
  });

  test('when the selected process ends, no key acts on the one that takes its row', async () => {
    const [doomed, next] = [await startHolder(16), await startHolder()];
    const screen = await openScreen([doomed.pid, next.pid]);
    doomed.child.kill('SIGKILL');
    await expect.poll(screen.pids).toEqual([next.pid]);
    screen.press('d');
    await screen.shows('No process is selected. Choose one');
    screen.press('Down');
    await expect.poll(screen.selected).toBe(next.pid);
  });

  test('a tree has totals, folds, and counts what relatives share as not freed', async () => {
    const { pid } = await startCase('hard-memory', 'forks');
    const children = listDescendants([pid]);
    const screen = await openScreen([pid, ...children]);
    screen.press('F5', 'Home');
    await screen.shows('└─ hard-memory forks');
    await expect.poll(() => screen.row(pid)).toMatch(/ 26\dM +1\.3G +([\d.]+K|[\d.]{1,3}M) /);
    expect(screen.text().match(/├─ /g)).toHaveLength(3);
    screen.press('c', '-');
    await screen.shows('5 processes tagged');
    await screen.shows('▸ hard-memory');
    expect(screen.pids()).toEqual([pid]);
    expect(screen.row(pid)).toMatch(/1\.3G +1\.3G.*▸ hard-memory/);
  });

  test('pages, goes Home and End, and takes the mouse', async () => {
    const root = start('sh', ['-c', 'for n in $(seq 60); do sleep 1000 & done; echo ready; wait']);
    await root.nextLine();
    const pids = listDescendants([root.pid]).sort((a, b) => a - b);
    const screen = await openScreen(pids);
    screen.click('PID');
    await screen.shows('PID▲');
    const page = screen.pids().length;
    expect(screen.pids()).toEqual(pids.slice(0, page));
    const steps = [
      ['NPage', page],
      ['End', 59],
      ['PPage', 59 - page],
      ['Home', 0],
    ] as const;
    for (const [key, index] of steps) {
      screen.press(key);
      await expect.poll(screen.selected).toBe(pids[index]);
    }
    screen.type('\x1b[<65;10;10M');
    await expect.poll(() => screen.pids()[0]).toBe(pids[3]);
    screen.click(` ${pids[9]} ${USER.slice(0, 2)}`);
    await expect.poll(screen.selected).toBe(pids[9]);
    screen.click('Sort');
    await screen.shows('Sort by');
    screen.click('owner');
    await screen.shows('> USER');
    screen.click('owner');
    await screen.shows('USER▲');
    screen.click('History');
    await screen.shows('Available memory');
  });

  test('signals, pauses and helps', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid]);
    screen.type('ksigst\r');
    await screen.shows(`Sent SIGSTOP to ${holder.pid}`);
    await expect.poll(() => screen.row(holder.pid)).toMatch(' T ');
    screen.press('Z', '?');
    await screen.shows(/PAUSED[\s\S]*dump the tagged processes/);
    process.kill(holder.pid, 'SIGCONT');
    await expect.poll(() => state(holder.pid)).toBe('S');
    // Three refreshes would have come by now.
    await new Promise((resolve) => setTimeout(resolve, 1000));
    screen.press('q');
    await expect.poll(() => screen.row(holder.pid)).toMatch(' T ');
    screen.press('Z');
    await expect.poll(() => screen.row(holder.pid)).toMatch(' S ');
  });

  test('dumps and restores are marked on the graphs, whoever made them', async () => {
    const holder = await startHolder();
    const screen = await openScreen([holder.pid], { width: 200 });
    screen.press('g');
    await screen.box.json('dump', holder.pid);
    // The last column is still filling, so the restore may fall into it.
    await screen.shows(/└─+d─{2,}\n/);
    await screen.box.json('restore', holder.pid);
    await screen.shows(/└─+d─+r─+\n/);
  });

  test('the maps view groups areas, explains skips, searches and sorts', async () => {
    const { pid } = await startCase('hard-memory', 'locked');
    const screen = await openScreen([pid]);
    screen.press('Enter');
    await screen.shows(/written to the image 8.\d MiB .* dropped [\d.]+ MiB .* stays 1.0 MiB +freed [\d.]+ MiB/);
    expect(screen.text()).toMatch(
      /Dumpable[\s\S]*Anonymous \(\d+ areas?\)[\s\S]*▸ Files[\s\S]*Stacks[\s\S]*Skipped\b[\s\S]*The program locked/,
    );
    expect(screen.text()).toMatch(/\[anonymous\] .*1\.0M skip +rw-p [0-9a-f]+-[0-9a-f]+/);
    screen.click('Files');
    await screen.shows(/libc\.so\.6 .* drop +r-xp/);
    screen.type('/stack\r');
    await screen.hides('libc');
    screen.press('End');
    await screen.shows('search stack · save: only this process has these pages');
    await screen.escape('search stack');
    screen.click('WRITTEN');
    await screen.shows('WRITTEN▼');
    screen.type('dy');
    await screen.shows(/\(hard-memory\) · dumped · 1\.\d MiB resident/);
    await screen.escape('[Maps]');
    expect(screen.selected()).toBe(pid);
  });

  test('the maps view takes keys while it reads 60,000 areas, and then goes through them', async () => {
    const { pid } = await startCase('hard-memory', 'many-areas');
    const screen = await openScreen([pid]);
    screen.type('\r/');
    await screen.shows(/Reading the areas[\s\S]*Search: /);
    screen.type('anonymous\r');
    await screen.shows(/▾ Anonymous \(600\d\d areas\)/);
    screen.press('End');
    await screen.shows(/^> +\[anonymous\]/m);
    expect(screen.text()).not.toMatch('Dumpable');
  });
});
