// Debian with little more than apt and systemctl, in namespaces of its own: it has no network, and sees only its own processes.
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { listDescendants } from '../../src/processes/family.ts';
import { cachedOnce } from '../guest/cache.ts';
import { findMirror } from '../guest/own-apt.ts';
import { scratchFolder } from '../support/dumptop.ts';
import { start } from '../support/programs.ts';

export const ENTER_ROOT = join(import.meta.dirname, 'enter-root.sh');

const SUITE = 'bookworm';
const RECIPE = ['--quiet', '--mode=root', '--variant=apt', '--include=mount,systemd', SUITE];
const ENVIRONMENT = ['env', '-i', 'PATH=/usr/sbin:/usr/bin', 'HOME=/root', 'LANG=C.UTF-8', 'TERM=xterm-256color'];

export async function bootstrap() {
  const folder = await cachedOnce('bare-root', RECIPE.join(' '), async (draft) => {
    const command = ['mmdebstrap', ...RECIPE, join(draft, 'root'), `deb ${await findMirror()} ${SUITE} main`];
    await execa('unshare', ['--mount', ...command]);
  });
  return join(folder, 'root');
}

/** A fresh root for one test, with the folder `shared` at /mnt. */
export async function enterBareRoot(shared: string) {
  const script = [ENTER_ROOT, await bootstrap(), scratchFolder(), shared, 'bash', '--norc'];
  const init = start('unshare', ['--mount', '--pid', '--net', '--fork', '--kill-child', ...script]);
  expect(await init.ask('echo $$')).toBe('1');
  const enter = ['nsenter', '--mount', '--pid', '--net', `--target=${listDescendants([init.pid])[0]}`, ...ENVIRONMENT];
  const command = (line: string) => [...enter, 'bash', '--norc', '-euo', 'pipefail', '-c', line];
  return {
    command,
    /** All that a script prints. It must succeed. */
    async sh(line: string) {
      const [file = '', ...args] = command(line);
      return (await execa(file, args, { all: true })).all;
    },
    /** Starts a program that talks in lines. `pid` is as the root knows it, and `hostPid` as the test does. */
    async start(line: string) {
      const [file = '', ...args] = command(`echo $$; exec ${line}`);
      const program = start(file, args);
      const pid = Number(await program.nextLine());
      return { ...program, pid, hostPid: listDescendants([program.pid])[0] as number };
    },
  };
}

export type BareRoot = Awaited<ReturnType<typeof enterBareRoot>>;
