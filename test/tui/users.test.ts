import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';
import { isDumped } from '../watch/support.ts';

describe.skipIf(lacks('two users', 'gcc', 'tmux', 'root'))('dumptop -u', () => {
  test("shows and restores only that user's dumps", async () => {
    const [box, ours, theirs] = [sandbox(), await startHolder(), start('/bin/cat', [], { uid: 65534, gid: 65534 })];
    expect(await theirs.ask('hello')).toBe('hello');
    await box.json('dump', ours.pid, theirs.pid);
    const screen = await openScreen([ours.pid, theirs.pid], { box, args: ['-u', '65534'] });
    screen.press('Tab');
    await screen.shows('Restore all');
    expect(screen.text()).toContain(`${theirs.pid} `);
    expect(screen.text()).not.toContain(`${ours.pid} `);
    screen.click('Restore all');
    await screen.shows('Only other users have dumps.');
    expect([isDumped(ours.pid), await theirs.ask('again')]).toEqual([true, 'again']);
  });
});
