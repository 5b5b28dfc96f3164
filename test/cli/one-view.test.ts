// Root and a user, each with a store of their own, and no service between them.
import {
  chmodSync,
  chownSync,
  cpSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { Listener, runAsUser } from '../../src/client/other-stores/as-user.ts';
import { checkEntry } from '../../src/client/other-stores/images.ts';
import { readText } from '../../src/proc/read.ts';
import { readStatus } from '../../src/proc/status.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, ROOT, sandbox, scratchFolder } from '../support/dumptop.ts';
import { uniqueName } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, rss, start } from '../support/programs.ts';
import { openScreen, openTerminal } from '../support/screen.ts';

const [ALICE, BOB, LAB] = [61021, 61022, 61023];

function copyProduct(to: string) {
  for (const part of ['dist', 'package.json', 'node_modules/koffi', 'node_modules/@koromix']) {
    cpSync(join(ROOT, part), join(to, part), { recursive: true, dereference: true });
  }
}

/** Alice is known to a name service of the test's, and reaches her home only as a member of a further group. */
function sharedMachine() {
  const box = sandbox();
  const [bin, lab, home] = ['bin', 'lab', 'lab/alice'].map((name) => join(box.folder, name));
  chmodSync(box.folder, 0o755);
  copyProduct(box.folder);
  cpSync(process.execPath, join(box.folder, 'node'));
  cpSync(compile('holder'), join(box.folder, 'holder'));
  for (const folder of [bin, lab, home]) mkdirSync(folder, 0o750);
  chownSync(lab, 0, LAB);
  chownSync(home, ALICE, ALICE);
  const scripts = {
    getent: `[ "$2" = ${ALICE} ] && echo alice:x:${ALICE}:${ALICE}::${home}:/bin/sh`,
    id: `[ "$3" = alice ] && if [ "$1" = -u ]; then echo ${ALICE}; else echo ${ALICE} ${LAB}; fi`,
  };
  for (const [name, line] of Object.entries(scripts))
    writeFileSync(join(bin, name), `#!/bin/sh\n${line}\n`, { mode: 0o755 });
  Object.assign(box.env, { PATH: `${bin}:${process.env.PATH}` });

  const as = (uid: number) => [
    ...['setpriv', `--reuid=${uid}`, `--regid=${uid}`, uid === ALICE ? `--groups=${LAB}` : '--clear-groups'],
    ...['env', '-u', 'DUMPTOP_DIR', '-u', 'XDG_STATE_HOME', '-u', 'XDG_CONFIG_HOME', 'DUMPTOP_SOCKET='],
    `DUMPTOP_RUN_DIR=${box.env.DUMPTOP_RUN_DIR}`,
    `HOME=${uid === ALICE ? home : '/nonexistent'}`,
  ];
  const commandOf = (uid: number, ...args) => [...as(uid), './node', 'dist/dumptop.js', ...args.map(String)];
  const run = ([file, ...args]: string[]) => execa(file, args, { cwd: box.folder, reject: false });
  const job = async () => {
    const [file, ...args] = commandOf(ALICE, 'run', '--', './holder', 16);
    const program = start(file, args, { cwd: box.folder });
    expect(await program.nextLine()).toBe('ready');
    return program;
  };
  return {
    ...box,
    box,
    home,
    job,
    commandOf,
    aliceStore: join(home, '.local/state/dumptop'),
    alice: (...args) => run(commandOf(ALICE, ...args)),
    bob: (...args) => run(commandOf(BOB, ...args)),
    shellOf: (uid: number, line: string) => run([...as(uid), 'sh', '-c', line]),
  };
}

const NEEDS = ['gcc', 'root', 'tmux'];

describe.skipIf(lacks('one view', ...NEEDS))("root and a user's own store", () => {
  test('root lists both stores, and restores from both as one command, even from a folder closed to the user', async () => {
    const { alice, job, json, run, aliceStore, env } = sharedMachine();
    const [hers, roots] = [await job(), await job()];
    expect(await alice('dump', hers.pid, '--label', 'until Monday\x1b[2J')).toMatchObject({ exitCode: 0 });
    await json('dump', roots.pid, '--label', 'for the backup');
    expect(await json('images', '-u', 'alice')).toMatchObject([
      { pid: hers.pid, uid: ALICE, label: 'until Monday?[2J', path: expect.stringContaining(aliceStore) },
      { pid: roots.pid, uid: ALICE, label: 'for the backup', path: expect.stringContaining(env.DUMPTOP_DIR) },
    ]);
    expect((await run(['images', '-u', ALICE])).stdout).toContain('Label: until Monday?[2J');
    expect((await run(['images'])).stdout).toContain(`dumptop images -u ${ALICE}`);

    const closed = scratchFolder();
    copyProduct(closed);
    const args = [join(closed, 'dist/dumptop.js'), 'restore', '--json', '--together', `${hers.pid}`, `${roots.pid}`];
    const reports = JSON.parse((await execa(process.execPath, args, { env })).stdout);
    expect(reports.map(({ pid }) => pid)).toEqual([hers.pid, roots.pid]);
    expect(reports[0].restoredBytes).toBeGreaterThan(16 * MIB);
    expect([await hers.ask(), await roots.ask(), readdirSync(aliceStore)]).toEqual(['whole', 'whole', []]);
  });

  test("root's screen restores it with one key, and asks for an image that the user has no record of", async () => {
    const { alice, job, box, home, aliceStore } = sharedMachine();
    const hers = await job();
    await alice('dump', hers.pid);
    const screen = await openScreen([hers.pid], { box });
    await screen.shows('dumped');
    screen.press('r');
    await screen.shows(`Restored ${hers.pid}`);
    await screen.hides(/ dumped +\S*.*holder/);
    const image = join(home, 'image');
    await alice('dump', hers.pid, '-o', image);
    rmSync(aliceStore, { recursive: true });
    await screen.shows(/ dumped +\S*.*holder/);
    screen.press('r');
    await screen.shows(`Image of ${hers.pid}`);
    screen.type(image);
    screen.press('Enter');
    expect(await hers.ask()).toBe('whole');
  });

  test("a record that names a file of root's opens nothing, and a store that fails leaves the rest of the list", async () => {
    const { alice, job, json, run, aliceStore, store } = sharedMachine();
    const [hers, roots] = [await job(), await job()];
    const [{ id, path }] = JSON.parse((await alice('dump', hers.pid, '--json')).stdout);
    const [recordPath, moved] = [join(aliceStore, `${id}.json`), join(store, 'moved')];
    const record = JSON.parse(readFileSync(recordPath, 'utf8'));
    cpSync(path, moved);
    writeFileSync(recordPath, JSON.stringify({ ...record, place: 'file', path: moved }));
    expect(await run(['restore', hers.pid])).toMatchObject({
      exitCode: 5,
      stderr: expect.stringMatching(/as alice: .*permission denied.*still dumped/s),
    });
    await json('dump', roots.pid);
    chmodSync(aliceStore, 0o777);
    expect(await run(['images', '-u', 'alice'])).toMatchObject({
      exitCode: 5,
      stdout: expect.stringContaining(`${roots.pid}-holder`),
      stderr: expect.stringContaining('as alice: another user can change the store'),
    });
    await json('restore', hers.pid, '-i', moved);
    expect(await hers.ask()).toBe('whole');
  });

  test("the user's dumptop has nothing of root's, and is given up when the user stops it", async () => {
    const { alice, job, env, folder, json, shellOf } = sharedMachine();
    const hers = await job();
    await alice('dump', hers.pid);
    // A rival that holds the process keeps the restore waiting, so that it can be looked at.
    const rival = start('node', [DUMPTOP, 'restore', `${hers.pid}`, '-i', '-'], { env: { ...process.env, ...env } });
    await expect.poll(() => readStatus(hers.pid)?.tracerPid).toBeGreaterThan(0);
    const stdio = ['ignore', 'pipe', 'pipe', ...Array(37).fill('ignore'), openSync(join(folder, 'secret'), 'w')];
    const root = execa(process.execPath, [DUMPTOP, 'restore', `${hers.pid}`], {
      env: { ...env, SECRET: 'x' },
      stdio,
      reject: false,
    });
    const findChild = () => listDescendants([root.pid as number]).find((pid) => readStatus(pid)?.uid === ALICE);
    await expect.poll(findChild, { interval: 10 }).toBeDefined();
    const child = findChild() as number;
    expect(await shellOf(ALICE, `kill -STOP ${child} && ! ls /proc/${child}/fd`)).toMatchObject({ exitCode: 0 });
    expect(readText(`/proc/${child}/status`)).toMatch(
      new RegExp(`Groups:\\s+${ALICE} ${LAB} \\n.*CapPrm:\\s+0+\\n`, 's'),
    );
    expect(readText(`/proc/${child}/environ`)).not.toMatch(/SECRET|DUMPTOP_DIR/);
    expect(readText(`/proc/${child}/stat`)).toMatch(new RegExp(`\\) \\S \\d+ ${child} ${child} 0 `));
    const O_CLOEXEC = 0o2000000;
    const flags = /flags:\s+(\d+)/.exec(readText(`/proc/${child}/fdinfo/40`) ?? '')?.[1];
    expect(flags === undefined || (Number.parseInt(flags, 8) & O_CLOEXEC) !== 0).toBe(true);
    expect(await root).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('as alice: dumptop was stopped') });
    rival.child.stdin?.end();
    await rival.exited;
    await json('restore', hers.pid);
    expect(await hers.ask()).toBe('whole');
  });

  test("root's service restores nothing from a user's own store for another user", async () => {
    const { alice, job, env, folder, shellOf } = sharedMachine();
    const hers = await job();
    await alice('dump', hers.pid);
    const socket = join(folder, 'socket');
    const service = start(process.execPath, [DUMPTOP, 'serve', '--socket', socket], {
      env: { ...process.env, ...env },
    });
    expect(await service.nextLine()).toContain('Serving');
    const request = JSON.stringify({ kind: 'restore', pids: [hers.pid] });
    const client = 'const s = net.connect(process.argv[1]); s.write(process.argv[2] + os.EOL); s.pipe(process.stdout)';
    const { stdout } = await shellOf(BOB, `./node -e '${client}' ${socket} '${request}'`);
    expect(stdout).toContain('it belongs to another user');
    expect(rss(hers.pid)).toBeLessThan(MIB);
  });

  test('a command that goes on and on is ended', async () => {
    const account = { name: 'alice', uid: ALICE, gid: ALICE, groups: [], home: '/nonexistent' };
    const { failures } = await runAsUser(account, { args: ['list', '--json', '-b', '-p', '1'], limitMs: 500 });
    expect(failures.map(({ failure }) => failure.message)).toEqual([expect.stringContaining('had not finished')]);
  });
});

describe.skipIf(lacks('one view', ...NEEDS))('a user whose job root has dumped', () => {
  test('is told by whom and why, and nobody else is', async () => {
    const { alice, bob, job, json, run, commandOf, shellOf, box, store, env } = sharedMachine();
    const hers = await job();
    await run(['dump', hers.pid, '--label', 'for the backup']);
    expect((await alice('list', '-p', hers.pid)).stdout).toMatch(/dumped +\[by root: for the backup, .* ago\]/);
    expect(JSON.parse((await alice('list', '-p', hers.pid, '--json')).stdout)).toMatchObject([
      { dumped: true, dumpedBy: 'root', label: 'for the backup', imagePath: null },
    ]);
    expect((await alice('images')).stdout).toMatch(/root has the image.*by root on request.*for the backup/s);
    expect(await alice('restore', hers.pid)).toMatchObject({
      exitCode: 5,
      stderr: expect.stringMatching(/dumped at .* by root: for the backup.*root runs `dumptop restore \d+`/s),
    });
    const screen = openTerminal(commandOf(ALICE, '-p', hers.pid), { box, width: 80, height: 24 });
    await screen.shows('dumped by root: for the backup');
    screen.press('r');
    await screen.shows('Cannot restore');

    for (const args of [
      ['list', '--json', '-p', hers.pid],
      ['images'],
      ['restore', hers.pid],
      ['images', '-u', ALICE],
    ]) {
      const { stdout, stderr } = await bob(...args);
      expect(stdout + stderr).not.toMatch(/backup|by root|"dumped":true/);
    }
    const notices = `${env.DUMPTOP_RUN_DIR}/notices/${ALICE}`;
    expect((await shellOf(BOB, `ls ${notices}/.. || ls ${notices} || stat ${notices}/dumps`)).exitCode).not.toBe(0);
    expect(
      (await shellOf(ALICE, `chmod 777 ${notices} || touch ${notices}/x || touch ${notices}/dumps/x`)).exitCode,
    ).not.toBe(0);
    expect((await shellOf(ALICE, `cat ${notices}/dumps/*`)).stdout).toMatch(/backup/);
    expect((await shellOf(ALICE, `cat ${notices}/dumps/*`)).stdout).not.toContain(store);

    await alice('images', '--prune');
    await json('restore', hers.pid);
    expect([await hers.ask(), readdirSync(`${notices}/dumps`)]).toEqual(['whole', []]);
  });

  test("means their own program by a name that another user's has too", async () => {
    const { alice, run, commandOf, folder } = sharedMachine();
    const name = uniqueName();
    cpSync(join(folder, 'holder'), join(folder, name));
    const [hers, his] = [ALICE, BOB].map((uid) => {
      const [file, ...args] = commandOf(uid, 'run', '--', `./${name}`, 16);
      return start(file, args, { cwd: folder });
    });
    expect([await hers.nextLine(), await his.nextLine()]).toEqual(['ready', 'ready']);
    expect(await run(['dump', name])).toMatchObject({ exitCode: 2 });
    for (const command of ['dump', 'restore'])
      expect(JSON.parse((await alice(command, name, '--json')).stdout)).toMatchObject([{ pid: hers.pid }]);
    expect([await hers.ask(), await his.ask()]).toEqual(['whole', 'whole']);
  });

  test("hears a watcher's cause, and not of a dump that is over", async () => {
    const { alice, job, env, folder } = sharedMachine();
    const hers = await job();
    process.kill(hers.pid, 'SIGSTOP');
    const args = [DUMPTOP, 'watch', '-p', `${hers.pid}`, '--stopped-for', '0'];
    start(process.execPath, args, { env: { ...process.env, ...env }, stdio: 'ignore' });
    await expect.poll(() => rss(hers.pid)).toBeLessThan(MIB);
    expect((await alice('list', '-p', hers.pid)).stdout).toContain('[by root because it was stopped');
    expect((await alice('restore', hers.pid)).stderr).toMatch(
      /because it was stopped.*comes back by itself when it is continued/s,
    );
    const notices = `${env.DUMPTOP_RUN_DIR}/notices/${ALICE}/dumps`;
    cpSync(notices, join(folder, 'old'), { recursive: true });
    process.kill(hers.pid, 'SIGCONT');
    expect(await hers.ask()).toBe('whole');
    await expect.poll(() => readdirSync(notices)).toEqual([]);
    cpSync(join(folder, 'old'), notices, { recursive: true });
    expect((await alice('list', '-p', hers.pid)).stdout).not.toContain('by root');
    for (const command of ['dump', 'restore']) expect(await alice(command, hers.pid)).toMatchObject({ exitCode: 0 });
  });
});

describe("what a user's dumptop says", () => {
  test('is cut off past its limits, and is only text', () => {
    const listener = new Listener('alice');
    const error = { kind: 'constructor', message: `\x1b]0;x\x07${'y'.repeat(MIB)}`, remedy: 7 };
    expect(listener.hear(`null\n[\n${JSON.stringify({ type: 'failure', error })}\n`)).toBe(true);
    const [{ failure }] = listener.outcome.failures;
    expect(failure).toMatchObject({
      kind: 'failed',
      message: expect.stringMatching(/^as alice: \?]0;x\?y{4090}$/),
      remedy: '',
    });
    expect(listener.hear('x'.repeat(16 * MIB))).toBe(false);
    expect(new Listener('alice').hear('\n'.repeat(20_000))).toBe(false);
  });

  test('gives an entry only with sound fields', () => {
    const sound = { pid: 1, name: 'a', id: 'f'.repeat(32), state: 'stale', engine: 'ptrace', place: 'store' };
    const odd = { uid: 0, createdAt: 'soon', imageBytes: -1, label: {}, extra: 1, waitingSignal: { name: '\x1b' } };
    const entry = checkEntry({ ...sound, ...odd }, 7);
    expect(entry).toMatchObject({
      ...sound,
      uid: 7,
      createdAt: null,
      imageBytes: null,
      label: null,
      waitingSignal: null,
    });
    expect(entry).not.toHaveProperty('extra');
    for (const key of Object.keys(sound)) expect(checkEntry({ ...sound, [key]: [] }, 7)).toBeUndefined();
    expect(checkEntry(null, 7)).toBeUndefined();
  });
});
