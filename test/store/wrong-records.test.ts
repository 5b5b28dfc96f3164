// A record is the least of the evidence: the process and the image outrank each of its fields.
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { generations, withFamily } from '../shared/family.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';
import { isDumped, startWatcher } from '../watch/support.ts';

/** Above the kernel's limit. */
const NO_PID = 2 ** 22 + 1;

async function dumped(box: ReturnType<typeof sandbox>, ...flags: string[]) {
  const holder = await startHolder(2);
  const [{ id, path }] = await box.json('dump', holder.pid, ...flags);
  const file = join(box.store, `${id}.json`);
  const record = JSON.parse(readFileSync(file, 'utf8'));
  const edit = (changes: object) => writeFileSync(file, JSON.stringify({ ...record, ...changes }));
  return { ...holder, id, path, file, record, edit };
}

describe.skipIf(lacks('wrong records', 'gcc', 'ptrace'))('a wrong record', () => {
  test('no field costs a process its image, and `restore --all` finds it', async () => {
    const box = sandbox();
    const faults = [
      { pid: NO_PID },
      { pid: process.pid },
      { pid: 1, startTicks: 1, engine: 'module', name: 'other', uid: 7 },
      { pid: NO_PID, bootId: 'f'.repeat(32), createdMs: 1000 },
      { startTicks: 1 },
      { path: 'other.dump' },
      { place: 'pipe', path: undefined },
      { place: 'file' },
    ];
    const jobs = [];
    for (const fault of faults) {
      jobs.push(await dumped(box));
      jobs.at(-1).edit(fault);
    }
    expect(await box.json('images', '--prune')).toEqual([]);
    const images = await box.json('images');
    for (const { pid, id, path } of jobs)
      expect(images).toContainEqual(expect.objectContaining({ pid, id, path, state: 'dumped', engine: 'ptrace' }));
    await box.json('restore', '--all');
    expect(readdirSync(box.store)).toEqual([]);
    for (const job of jobs) expect(await job.ask()).toBe('whole');
  });

  test("one that names another's image removes only its own", async () => {
    const box = sandbox();
    const [live, dead, imageless] = [await dumped(box), await dumped(box), await dumped(box)];
    rmSync(imageless.path);
    for (const job of [dead, imageless]) {
      job.edit({ path: basename(live.path) });
      job.child.kill('SIGKILL');
      await job.exited;
    }
    expect(await box.json('images', '--prune')).toHaveLength(2);
    expect(readdirSync(box.store).sort()).toEqual([live.path, live.file].map((path) => basename(path)).sort());
    await box.json('restore', live.pid);
    expect(await live.ask()).toBe('whole');
  });

  test("one that names another's encoded file in the store's folder leaves it", async () => {
    const box = sandbox();
    const [dead, live] = [await dumped(box), await startHolder(2)];
    await box.json('dump', live.pid, '-o', join(box.store, 'coded.dump'), '--pipe', 'base64');
    rmSync(dead.path);
    dead.edit({ path: 'coded.dump' });
    dead.child.kill('SIGKILL');
    await dead.exited;
    expect(await box.json('images', '--prune')).toHaveLength(1);
    await box.json('restore', live.pid, '-i', join(box.store, 'coded.dump'), '--pipe', 'base64 -d');
    expect(await live.ask()).toBe('whole');
  });

  test.skipIf(lacks('a family', 'root'))(
    'the image of a member that has ended stays for those who share it',
    async () => {
      const facts = await withFamily(`family anonymous 8 1
      dumptop dump --tree $pid > /dev/null; allocated dumped; end $pid
      sed -i 's/"sharers"/"lost"/; s/^  "pid": .*/"pid": ${NO_PID},/' "$DUMPTOP_DIR"/*.json
      fact pruned "$(dumptop images --prune --json)"
      dumptop restore --all > /dev/null; turn \${members[1]}; fact left "$(ls "$DUMPTOP_DIR")"`);
      expect(['dumped', 'pruned', 'answer', 'left'].map(facts)).toEqual([['0'], ['[]'], generations(1), ['']]);
    },
  );

  test('neither --foreign nor --force takes the image on its word', async () => {
    const box = sandbox();
    const [job, other] = [await dumped(box, '-o', 'f'), await startHolder(2)];
    job.edit({ pid: NO_PID, pidNamespace: 1 });
    expect(await box.run(['images', '--prune', '--foreign', job.id])).toMatchObject({ exitCode: 4 });
    job.edit({ pid: NO_PID });
    expect(await box.run(['dump', other.pid, '-o', 'f', '--force'])).toMatchObject({ exitCode: 4 });
    await box.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test.each([{ pid: NO_PID }, { memoryBytes: 2 ** 50 }])('a watcher brings its job back despite %j', async (fault) => {
    const box = sandbox();
    const job = await dumped(box, '--label', `watch stopped ${NO_PID}:1`);
    job.edit(fault);
    const flags = ['watch', '-p', String(job.pid), '--stopped-for', '1h'];
    start(process.execPath, [DUMPTOP, ...flags], { env: { ...process.env, ...box.env } });
    await vi.waitFor(() => expect(rss(job.pid)).toBeGreaterThan(2 * MIB), { timeout: 60_000 });
    expect(await job.ask()).toBe('whole');
  });

  test.each([{ label: 'mine' }, { purpose: undefined }])('a watcher knows a job despite %j', async (fault) => {
    const box = sandbox();
    const job = await dumped(box, '--label', `watch stopped ${NO_PID}:1`);
    expect(job.record.purpose).toEqual({ cause: 'stopped', waker: { pid: NO_PID, startTicks: 1 } });
    job.edit(fault);
    await (await startWatcher(box, '-p', job.pid, '--stopped-for', '1h')).until('restored', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test.skipIf(lacks('a large address space', 'python3'))('the process says how much room it needs', async () => {
    const box = sandbox();
    const script = 'import mmap; m = mmap.mmap(-1, 2**43, mmap.MAP_PRIVATE, 0); print("ready", flush=True); input()';
    const job = start('python3', ['-c', script]);
    expect(await job.nextLine()).toBe('ready');
    const [{ id }] = await box.json('dump', job.pid, '--label', `watch stopped ${NO_PID}:1`);
    const file = join(box.store, `${id}.json`);
    const sizes = { memoryBytes: 2 ** 43, freedBytes: 2 ** 43 };
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...sizes }));
    const watcher = await startWatcher(box, '-p', job.pid, '--stopped-for', '1h');
    await watcher.until('restored', job.pid);
    expect(isDumped(job.pid)).toBe(false);
  });

  test("a watcher picks up a job whose record is lost or damaged, and no other dump of the user's", async () => {
    const box = sandbox();
    const [lost, damaged, kept] = [await dumped(box), await dumped(box, '--compress', 'zstd'), await dumped(box)];
    rmSync(lost.file);
    writeFileSync(damaged.file, '{');
    const watcher = await startWatcher(box, '-p', lost.pid, damaged.pid, kept.pid, '--stopped-for', '1h');
    for (const job of [lost, damaged]) await watcher.until('restored', job.pid);
    expect([await lost.ask(), await damaged.ask(), await watcher.stop()]).toEqual(['whole', 'whole', 0]);
    expect(isDumped(kept.pid)).toBe(true);
    expect(readdirSync(box.store).sort()).toEqual([kept.path, kept.file].map((path) => basename(path)).sort());
  });

  test('a watcher remembers where it put an image whose record is then lost', async () => {
    const box = sandbox();
    const job = await startHolder(2);
    const watcher = await startWatcher(box, '-p', job.pid, '--stopped-for', 0, '--min-size', 0, '-o', box.folder);
    process.kill(job.pid, 'SIGSTOP');
    await watcher.until('dumped', job.pid);
    rmSync(box.store, { recursive: true });
    process.kill(job.pid, 'SIGCONT');
    await watcher.until('restored', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test.skipIf(lacks('a hidden process', 'root')).each(['none', 'zstd'])(
    "where the process is hidden, the image's header speaks for it (%s)",
    async (compression) => {
      const box = sandbox();
      const job = await dumped(box, '--compress', compression);
      job.edit({ pid: NO_PID });
      const prune = `mount --bind empty /proc/${job.pid} && "$NODE" "$DUMPTOP" images --prune --json`;
      expect(await box.shell(`mkdir empty; unshare --mount sh -c '${prune}'`)).toMatchObject({
        stdout: '[]',
        stderr: expect.stringContaining(`${job.id}.json`),
      });
      await box.json('restore', job.pid);
      expect(await job.ask()).toBe('whole');
    },
  );

  test.skipIf(lacks('the screen', 'tmux'))('the screen names a damaged one', async () => {
    const box = sandbox();
    const job = await dumped(box);
    writeFileSync(job.file, '');
    await (await openScreen([job.pid], { box })).shows(new RegExp(`Warning: the record .*${job.id.slice(0, 8)}`));
  });

  test('a damaged one is named once by each command, and costs nothing', async () => {
    const box = sandbox();
    const job = await dumped(box);
    const harms = [
      () => writeFileSync(job.file, '{"version": 1, "pi'),
      () => job.edit({ pid: String(job.pid) }),
      () => job.edit({ id: 'a'.repeat(32) }),
      () => {
        job.edit({});
        chmodSync(job.file, 0o666);
      },
    ];
    const commands = [['images'], ['images', '--prune'], ['list', '-p', job.pid], ['restore', job.pid]];
    for (const [at, harm] of harms.entries()) {
      harm();
      const { exitCode, stderr } = await box.run(commands[at]);
      expect([exitCode, String(stderr).split('\n')]).toEqual([0, [expect.stringContaining(job.file)]]);
    }
    expect([await job.ask(), existsSync(job.file)]).toEqual(['whole', false]);
  });
});
