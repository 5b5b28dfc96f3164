// What `npm run package` builds, on a machine that has no Node and no compiler.
import { chmodSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { checkNode } from '../../scripts/release/node.js';
import { listDescendants } from '../../src/processes/family.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss } from '../support/programs.ts';
import { openTerminal } from '../support/screen.ts';
import { type BareRoot, bootstrap, enterBareRoot } from './bare-root.ts';
import { copyCheckout, NEW, OLD } from './checkout.ts';

const LIMIT_MS = 900_000;
const DEBIAN_CPU = process.arch === 'x64' ? 'amd64' : process.arch;
const AS_NOBODY = 'setpriv --reuid=nobody --regid=nogroup --clear-groups env HOME=/tmp/nobody';

const debOf = (version: string) => `dumptop_${version}_${DEBIAN_CPU}.deb`;
const install = (root: BareRoot, version: string) => root.sh(`apt-get install -qq /mnt/${debOf(version)}`);

async function startHolder(root: BareRoot, prefix = '') {
  const holder = await root.start(`${prefix} /mnt/holder 16`);
  expect(await holder.nextLine()).toBe('ready');
  return { ...holder, isFreed: () => rss(holder.hostPid) < MIB };
}

/** Reads a program's lines up to one that matches. */
async function awaitLine({ nextLine }: { nextLine(): Promise<string> }, wanted: RegExp) {
  for (let line = await nextLine(); !wanted.test(line); line = await nextLine())
    expect(line).not.toMatch(/^ended|Cannot/);
}

const NEEDS = ['root', 'mmdebstrap', 'lintian', 'dpkg-dev', 'gcc', 'tmux'];

describe.skipIf(lacks('the packages', ...NEEDS))('the packages', { timeout: LIMIT_MS }, () => {
  let folder = '';
  let shared = '';

  beforeAll(async () => {
    folder = mkdtempSync('/var/tmp/dumptop-test-');
    const [older, newer] = [copyCheckout(folder, OLD), copyCheckout(folder, NEW)];
    shared = join(older, 'release');
    // Code that nearly every part imports, so that no part of the old version survives under its name.
    const changed = join(newer, 'src/errors.ts');
    writeFileSync(changed, `${readFileSync(changed, 'utf8')}process.env.DUMPTOP_TEST_NEWER;\n`);
    const otherNode = join(folder, 'node/bin/node');
    cpSync(process.execPath, otherNode);
    cpSync(checkNode(process.execPath, undefined).licence, join(folder, 'node/LICENSE'));
    await Promise.all([
      execa('sh', ['-c', 'umask 077; npm run package'], { cwd: older }),
      execa('npm', ['run', 'package', '--', '--node', otherNode, '--output', shared], { cwd: newer }),
      bootstrap(),
    ]);
    cpSync(compile('holder'), join(shared, 'holder'));
    chmodSync(join(shared, 'holder'), 0o755);
  }, LIMIT_MS);
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  test('lintian finds nothing that is not explained', async () => {
    const debs = [debOf(NEW), `dumptop-dkms_${NEW}_all.deb`];
    const { stdout, exitCode } = await execa('lintian', ['--fail-on', 'error,warning', ...debs], {
      cwd: shared,
      reject: false,
    });
    expect({ stdout, exitCode }).toEqual({ stdout: '', exitCode: 0 });
  });

  test('the .deb brings its Node, manuals, licences and units that are off, and a purge leaves nothing', async () => {
    const root = await enterBareRoot(shared);
    await root.sh('if command -v node nodejs cc gcc make; then exit 1; fi');
    await install(root, OLD);
    expect(await root.sh('dpkg --verify dumptop; dumptop --version')).toBe(OLD);
    expect(await root.sh('zcat /usr/share/man/man1/dumptop.1.gz')).toContain('.TH DUMPTOP 1');
    expect(await root.sh('. /usr/share/bash-completion/completions/dumptop; complete -p dumptop')).toContain('-F');
    await root.sh('test -s /usr/share/zsh/*/_dumptop -a -s /usr/share/fish/vendor_completions.d/dumptop.fish');
    const licences = await root.sh('cat /usr/lib/dumptop/licences/*');
    for (const name of ['Node.js is licensed', '== ink ', '== react ', '== koffi ', '== execa ', '== yoga-layout ']) {
      expect(licences).toContain(name);
    }

    for (const unit of ['dumptop-watch', 'dumptop.socket']) {
      const stateAfter = (verb: string) =>
        root.sh(`systemctl -q ${verb} ${unit} || :; systemctl is-enabled ${unit} || :`);
      expect(await stateAfter('is-enabled')).toBe('disabled');
      expect(await stateAfter('preset')).toBe('disabled');
      expect(await stateAfter('enable')).toBe('enabled');
    }
    await root.sh('test ! -e /etc/dumptop/watch.toml; mkdir -p /var/log/dumptop/0 /run/dumptop/notices');

    const needrestart = `do "/etc/needrestart/conf.d/dumptop.conf";
      print map { "dumptop-watch.service" =~ $_ ? $nrconf{override_rc}{$_} : () } keys %{$nrconf{override_rc}}`;
    expect(await root.sh(`perl -e '${needrestart}'`)).toBe('0');

    await root.sh('dumptop doctor');
    expect(await root.sh('apt-get purge -qq dumptop')).not.toMatch(/^dumptop:/m);
    expect(await root.sh("find / -xdev -name '*dumptop*'")).toBe('');
  });

  test('a dumped process, a watcher, a screen and --wake all live through an upgrade', async () => {
    const root = await enterBareRoot(shared);
    await install(root, OLD);
    const holders = await Promise.all([1, 2, 3, 4].map(() => startHolder(root)));
    const [plain, watched, shown, woken] = holders;

    await root.sh(`dumptop dump ${plain.pid} --compress zstd`);
    const watcher = await root.start(`dumptop watch -p ${watched.pid} --stopped-for 0.5s`);
    process.kill(watched.hostPid, 'SIGSTOP');
    await awaitLine(watcher, /Dumped/);
    const waker = await root.start(
      `dumptop dump ${woken.pid} --wake --pipe 'cat > /image' --restore-pipe 'cat /image'`,
    );
    await awaitLine(waker, /^Waiting/);
    const screen = openTerminal(root.command(`exec dumptop -p ${shown.pid} -d 0.3`));
    await screen.shows('Quit');
    expect(holders.map((holder) => holder.isFreed())).toEqual([true, true, false, true]);

    const changes = '/etc/systemd/system/dumptop-watch.service.d';
    await root.sh(`mkdir ${changes}; printf '[Service]\\nPrivateNetwork=no\\n' > ${changes}/override.conf`);
    expect(await install(root, NEW)).not.toMatch(/^dumptop:/m);
    expect(await root.sh(`cat ${changes}/*`)).toContain('\nIPAddressAllow=any');
    expect(await root.sh('dumptop --version')).toBe(NEW);

    await root.sh(`dumptop restore ${plain.pid}`);
    process.kill(watched.hostPid, 'SIGCONT');
    await awaitLine(watcher, /Restored/);
    process.kill(watched.hostPid, 'SIGSTOP');
    await awaitLine(watcher, /Dumped/);
    process.kill(watched.hostPid, 'SIGCONT');
    process.kill(waker.hostPid, 'SIGINT');
    expect(await waker.exited).toBe(0);
    screen.press('d');
    await screen.shows('Frees');
    screen.press('y');
    await screen.shows(`Dumped ${shown.pid}`);
    expect(shown.isFreed()).toBe(true);
    screen.press('r');
    await screen.shows(`Restored ${shown.pid}`);
    screen.press('Enter');
    await screen.shows(/stack/i);
    expect(await Promise.all(holders.map((holder) => holder.ask()))).toEqual(Array(4).fill('whole'));
  });

  test('removal and purge keep the images, and say how to get the processes back', async () => {
    const root = await enterBareRoot(shared);
    await install(root, OLD);
    const holders = await Promise.all([startHolder(root), startHolder(root, AS_NOBODY), startHolder(root)]);
    const [partial, users, watched] = holders;
    await root.sh(`dumptop dump ${partial.pid} --free 4M; ${AS_NOBODY} dumptop dump ${users.pid}`);
    const watcher = await root.start(`dumptop watch -p ${watched.pid} --stopped-for 0.5s`);
    process.kill(watched.hostPid, 'SIGSTOP');
    await awaitLine(watcher, /Dumped/);

    const said = await root.sh('apt-get remove -qq dumptop');
    for (const { pid } of holders) expect(said).toMatch(new RegExp(`^ *${pid} +(partly )?dumped .* holder`, 'm'));
    expect(said).toMatch(/install dumptop again.*\s.*`dumptop restore PID`/);
    // Its standby has started already, and would still do one restore.
    for (const pid of listDescendants([watcher.hostPid])) process.kill(pid, 'SIGKILL');
    process.kill(watched.hostPid, 'SIGCONT');
    expect(await root.sh('dpkg --purge dumptop')).toMatch(/\/var\/lib\/dumptop is kept.*\s.*`dumptop restore PID`/);
    await root.sh('test ! -e /usr/bin/dumptop -a ! -e /usr/lib/dumptop');
    expect(watched.isFreed()).toBe(true);

    await install(root, NEW);
    await root.sh(`dumptop restore ${partial.pid}; ${AS_NOBODY} dumptop restore ${users.pid}`);
    expect(await Promise.all(holders.map((holder) => holder.ask()))).toEqual(Array(3).fill('whole'));
  });

  test('the tarball runs from anywhere, through a link, and restores what an older one dumped', async () => {
    const root = await enterBareRoot(shared);
    const unpack = (version: string) => {
      const name = `dumptop-${version}-linux-${process.arch}`;
      return root.sh(`mkdir -p '/opt/a b'; tar xf /mnt/${name}.tar.gz -C '/opt/a b'
        ln -sf '/opt/a b/${name}/bin/dumptop' /usr/bin/dumptop; ${AS_NOBODY} dumptop --version`);
    };
    expect(await unpack(OLD)).toBe(OLD);
    const holder = await startHolder(root, AS_NOBODY);
    await root.sh(`${AS_NOBODY} dumptop dump ${holder.pid}`);
    expect(holder.isFreed()).toBe(true);
    expect(await unpack(NEW)).toBe(NEW);
    await root.sh(`rm -r /opt/*/dumptop-${OLD}-*; cd /opt/*/*/bin; ${AS_NOBODY} ./dumptop restore ${holder.pid}`);
    expect(await holder.ask()).toBe('whole');
    expect(await root.sh('dumptop run -- env')).not.toMatch(/DUMPTOP|\/opt/);
  });

  test('the build leaves only the packages', () => {
    expect(readdirSync(shared).filter((name) => !name.includes(NEW) && name !== 'holder')).toEqual([
      `dumptop-${OLD}-linux-${process.arch}.tar.gz`,
      `dumptop-dkms_${OLD}_all.deb`,
      debOf(OLD),
    ]);
  });
});
