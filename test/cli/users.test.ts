import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  lchownSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';

const [ALICE, BOB] = [61001, 61002];

/** A copy of the product that other users can read, wherever the checkout is, and a home for Alice. */
function sharedMachine() {
  const box = sandbox();
  chmodSync(box.folder, 0o755);
  for (const part of ['dist', 'package.json', 'node_modules/koffi', 'node_modules/@koromix']) {
    cpSync(join(ROOT, part), join(box.folder, part), { recursive: true, dereference: true });
  }
  for (const [from, to] of [
    [process.execPath, 'node'],
    [compile('holder'), 'holder'],
    [compile('hard-guards'), 'hard-guards'],
  ]) {
    cpSync(from, join(box.folder, to));
  }
  const home = join(box.folder, 'alice');
  mkdirSync(home);
  chownSync(home, ALICE, ALICE);
  const as = (uid: number) => ({ uid, gid: uid, cwd: box.folder, env: { HOME: home }, extendEnv: false });
  const alice = (...args) => execa('./node', ['dist/dumptop.js', ...args.map(String)], { ...as(ALICE), reject: false });
  const job = async (uid: number, ...command: string[]) => {
    const program = start('./node', ['dist/dumptop.js', 'run', '--', ...command], as(uid));
    expect(await program.nextLine()).toBe('ready');
    return program;
  };
  return { ...box, home, alice, job };
}

describe.skipIf(lacks('other users', 'gcc', 'root'))('other users', () => {
  test('an ordinary user dumps and restores their own process, and nothing else', async () => {
    const { alice, job, home, json } = sharedMachine();
    const [own, bobs, roots] = [
      await job(ALICE, './holder', '4'),
      await job(BOB, './holder', '4'),
      await startHolder(),
    ];
    expect(await alice('dump', own.pid)).toMatchObject({ exitCode: 0 });
    expect(readdirSync(join(home, '.local/state/dumptop'))).toHaveLength(2);
    expect(await alice('restore', own.pid)).toMatchObject({ exitCode: 0 });
    const denial = { exitCode: 5, stderr: expect.stringMatching(/belongs to another user.*sudo/s) };
    expect(await alice('dump', bobs.pid)).toMatchObject(denial);
    await json('dump', roots.pid);
    expect(await alice('restore', roots.pid)).toMatchObject(denial);
    await json('restore', roots.pid);
    for (const program of [own, bobs, roots]) expect(await program.ask()).toBe('whole');
  });

  test('a missing capability is named', async () => {
    const { alice, job } = sharedMachine();
    for (const [mode, cause] of [
      ['undumpable', 'CAP_SYS_PTRACE'],
      ['allows-both', 'CAP_SYS_ADMIN'],
    ]) {
      const program = await job(ALICE, './hard-guards', mode);
      expect((await alice('dump', program.pid)).stderr).toContain(cause);
      expect(await program.ask()).toBe('whole');
    }
  });

  test("root follows no other user's link, to a file or to a folder", async () => {
    const { run, home, folder, store } = sharedMachine();
    const holder = await startHolder();
    writeFileSync(join(folder, 'precious'), 'keep');
    for (const [name, target] of [
      ['file', 'precious'],
      ['folder', 'store'],
    ]) {
      symlinkSync(join(folder, target), join(home, name));
      lchownSync(join(home, name), ALICE, ALICE);
    }
    expect((await run(['dump', holder.pid, '-o', 'alice/file', '-f'])).stderr).toContain('not a regular file');
    const planted = 'is a link made by another user';
    expect((await run(['dump', holder.pid, '-o', 'alice/folder/x'])).stderr).toContain(planted);
    expect((await run(['dump', holder.pid], { env: { DUMPTOP_DIR: join(home, 'folder') } })).stderr).toContain(planted);
    expect((await run(['inspect', 'alice/file'])).stderr).toContain(planted);
    expect((await run(['dump', holder.pid], { env: { DUMPTOP_DIR: home } })).stderr).toContain(
      'another user can change the store',
    );
    expect([readFileSync(join(folder, 'precious'), 'utf8'), readdirSync(store), await holder.ask()]).toEqual([
      'keep',
      [],
      'whole',
    ]);
  });

  test("root believes no other user's record or image", async () => {
    const { run, json, store, folder } = sandbox();
    chmodSync(store, 0o1777);
    const holder = await startHolder();
    const [{ id }] = await json('dump', holder.pid, '-o', 'image');
    const record = {
      ...JSON.parse(readFileSync(join(store, `${id}.json`), 'utf8')),
      bootId: 'f'.repeat(32),
      place: 'store',
    };
    writeFileSync(join(store, 'precious.dump'), 'keep');
    writeFileSync(join(folder, 'outside.dump'), 'keep');
    for (const [digit, path, owner] of [
      ['a', 'precious.dump', ALICE],
      ['b', '../outside.dump', 0],
    ]) {
      const planted = join(store, `${digit.repeat(32)}.json`);
      writeFileSync(planted, JSON.stringify({ ...record, id: digit.repeat(32), path }), { mode: 0o600 });
      chownSync(planted, owner, owner);
    }
    expect(await json('images', '--prune')).toEqual([]);
    expect([existsSync(join(store, 'precious.dump')), existsSync(join(folder, 'outside.dump'))]).toEqual([true, true]);
    chownSync(join(folder, 'image'), ALICE, ALICE);
    expect(await run(['restore', holder.pid])).toMatchObject({
      exitCode: 5,
      stderr: expect.stringContaining('belongs to another user'),
    });
    await json('restore', holder.pid, '--force');
    expect(await holder.ask()).toBe('whole');
  });
});
