import { expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

test.skipIf(lacks('a /proc with subset=pid', 'gcc', 'root', 'tmux'))(
  'a hidden figure is not shown as zero',
  async () => {
    const prefix = ['unshare', '--mount', 'sh', '-c', 'mount -t proc -o subset=pid proc /proc && exec "$@"', '-'];
    const screen = await openScreen([(await startHolder()).pid], { prefix });
    screen.press('g');
    await screen.shows(/Swap in use unknown[\s\S]*Pressure .* unknown/);
    expect(screen.text()).not.toMatch(/CPU \d|none/);
  },
);
