// The terminal, the bus and /run are the test's own.
import { chmodSync, chownSync, copyFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';
import { recipe, startDesktop } from './recipes.ts';
import { startWatcher } from './support.ts';

const NAME = '-t <b>%s\x1b[2J';
const NOBODY = 65_534;
/** Nobody has this uid, so no other terminal is theirs. */
const OWNER = 61_007;

function install(folder: string, heading: string) {
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'tell'), recipe(heading), { mode: 0o755 });
  return join(folder, 'tell');
}

/** A watcher dumps and restores a job of this user's. */
async function dumpAndRestore(box: ReturnType<typeof sandbox>, uid: number, command: string) {
  copyFileSync(compile('holder'), join(box.folder, NAME));
  const job = start(`./${NAME}`, ['16'], { cwd: box.folder, uid });
  expect(await job.nextLine()).toBe('ready');
  job.child.kill('SIGSTOP');
  const watcher = await startWatcher(box, '-p', job.pid, '--stopped-for', '0', '--on-event', command);
  await watcher.until('dumped');
  await watcher.stop();
  expect(watcher.all('warning')).toEqual([]);
  return `${job.pid} (-t <b>%s?[2J)`;
}

async function openTerminalOf(uid: number) {
  const terminal = openTerminal(['sh', '-c', 'echo pid $$.; exec sleep 1000']);
  await terminal.shows(/pid \d+\./);
  const path = readlinkSync(`/proc/${/pid (\d+)/.exec(terminal.text())[1]}/fd/0`);
  chownSync(path, uid, 0);
  return terminal;
}

describe.skipIf(lacks('the recipes', 'gcc', 'tmux', 'root', 'dbus', 'libnotify-bin', 'python3-dbusmock'))(
  'the recipe for',
  () => {
    test("a line reaches the owner's terminals alone, past one that is stopped", async () => {
      const box = sandbox();
      const [before, own, after, others] = await Promise.all([OWNER, OWNER, OWNER, OWNER + 1].map(openTerminalOf));
      for (const stopped of [before, after]) stopped.press('C-s');
      const job = await dumpAndRestore(box, OWNER, install(box.folder, "A line on the owner's terminals"));
      await own.shows(`dumptop: Restored ${job}`);
      expect(own.text()).toContain(`dumptop: Dumped ${job}: freed 16 MiB. It is paused`);
      expect(others.text()).not.toContain('dumptop');
    });

    test("a notice reaches the owner's desktop, from root and from the owner", async () => {
      const box = sandbox();
      const tell = install(box.folder, 'A desktop notice');
      const desktop = start('unshare', ['--mount', 'bash', '-ec', `mount -t tmpfs none /run; ${startDesktop(NOBODY)}`]);
      const nextNotice = async () => {
        let line = await desktop.nextLine();
        while (!/ Notify |^ended/.test(line)) line = await desktop.nextLine();
        return line;
      };
      expect(await nextNotice()).toContain('listening');
      const enter = ['--mount', `--target=${desktop.pid}`];
      const job = await dumpAndRestore(box, NOBODY, `nsenter ${enter.join(' ')} ${tell}`);
      expect(await nextNotice()).toContain(`"Dumped ${job}: freed 16 MiB" "It is paused`);
      expect(await nextNotice()).toContain(`"Restored ${job}`);
      const env = { DUMPTOP_EVENT: 'dumped', DUMPTOP_UID: `${NOBODY}`, DUMPTOP_MESSAGE: 'mine' };
      await execa('nsenter', [...enter, `--setuid=${NOBODY}`, `--setgid=${NOBODY}`, tell], { env });
      expect(await nextNotice()).toContain('"mine"');
    });
  },
);
