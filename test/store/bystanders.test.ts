// The screen and the watcher, among records that they must neither wait for nor remove.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { HOST, programPath } from '../safety/bench.ts';
import { gatherApart } from '../safety/mounts.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

describe.skipIf(lacks('the screen and the watcher among records', 'gcc', 'tmux', 'root'))('among records', () => {
  test('the screen shows an image on a hung mount as unreachable, and quits', async () => {
    const box = sandbox();
    const holder = await startHolder();
    const server = start('unshare', ['--mount', compile('fuse-server'), `${box.folder}/m`]);
    expect(await server.nextLine()).toBe('ready');
    const enter = ['nsenter', '--mount', `--target=${server.pid}`];
    const dump = [...enter, process.execPath, DUMPTOP, 'dump', holder.pid, '-o', `${box.folder}/m/f`];
    expect(await box.shell(dump.map((word) => `'${word}'`).join(' '))).toMatchObject({ exitCode: 0 });
    process.kill(server.pid, 'SIGSTOP');
    const screen = await openScreen([holder.pid], { box, prefix: enter });
    await screen.shows(/dumped +\[unreachable/);
    screen.press('i');
    await screen.shows(/\(unreachable\) \S+m\/f/);
    screen.press('q');
    await screen.hides('Quit');
    expect(readdirSync(box.store)).toHaveLength(1);
  });

  test("a watcher removes what an earlier one left on a hung mount, and keeps a live process's image", async () => {
    const facts = await gatherApart(
      HOST,
      `begin ${programPath('holder')} 8
      sleep 1000 > /dev/null 2>&1 & other=$!; serve
      left() { dumptop dump "$@" --label 'watch stopped 4194303:1'; }
      left $pid; left $other -o m; kill -KILL $other; kill -STOP $server
      sleep 1000 > /dev/null 2>&1 & other=$!
      echo ffffffff-ffff-4fff-bfff-ffffffffffff > boot_id; mount --bind boot_id /proc/sys/kernel/random/boot_id
      launch watch -p $other --stopped-for 1h
      eventually eval '(($(ls "$DUMPTOP_DIR" | grep -c "^[0-9a-f]*.json") == 1))'
      kill -TERM $victim; land; fact code $code; kill -CONT $server
      recover`,
    );
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['0'], ['restored'], ['whole']]);
  });
});
