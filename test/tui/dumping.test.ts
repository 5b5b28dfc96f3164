import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { MIB, rss, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

describe.skipIf(lacks('the screen', 'tmux', 'gcc', 'root'))('dumping from the screen', () => {
  test('d and y dump, quitting says so, and r in a later run restores', async () => {
    const holder = await startHolder(32);
    const screen = await openScreen([holder.pid]);
    screen.press('d');
    await screen.shows(/Frees 3\d MiB and writes 32 MiB/);
    await screen.shows(`Image: ${screen.box.store} (`);
    expect(rss(holder.pid)).toBeGreaterThan(32 * MIB);
    screen.press('y');
    await screen.shows(`Dumped ${holder.pid} (holder): freed`);
    expect(rss(holder.pid)).toBeLessThan(MIB);
    expect(screen.row(holder.pid)).toMatch(/dumped +\[\d+[KM] image, \d+ s ago\] holder 32/);
    await screen.shows(/Given back 3\d MiB/);
    screen.press('q');
    await screen.shows(new RegExp(`1 process is still dumped:\n.*dumptop restore ${holder.pid}\n`));

    const later = await openScreen([holder.pid], { box: screen.box });
    expect(later.row(holder.pid)).toMatch('dumped');
    later.press('r');
    await later.shows(`Restored ${holder.pid} (holder)`);
    expect(later.row(holder.pid)).not.toMatch('dumped');
    expect(await holder.ask()).toBe('whole');
  });
});
