import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findLiveThread } from '../../src/proc/stat.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, start, startHolder } from '../support/programs.ts';
import { gather, HOST, programPath, SOAK } from './bench.ts';
import { testEveryStep, testFailingPlaces, testRandomMoments } from './faults.ts';

describe.skipIf(lacks('faults', 'gcc', 'strace', 'root'))('faults, with ptrace', () => {
  const steps = {
    dump: ['ptrace', 'pwrite64', 'process_vm_readv', 'fdatasync', 'rename'],
    restore: ['ptrace', 'pwrite64', 'process_vm_writev', 'unlink'],
  };
  testEveryStep(HOST, steps, ['KILL', 'INT', 'HUP']);
  testRandomMoments(HOST, SOAK ? 1000 : 30);
  testFailingPlaces(HOST);

  test('a command that leaves only the last byte unread does not count', async () => {
    const { json, run } = sandbox();
    const holder = await startHolder(1);
    const [{ imageBytes }] = await json('dump', holder.pid);
    await json('restore', holder.pid);
    const pipe = `dd bs=${imageBytes - 1} count=1 iflag=fullblock status=none of=image`;
    const { exitCode, stderr } = await run(['dump', holder.pid, '--pipe', pipe]);
    expect(stderr).toContain('without reading the whole image');
    expect(exitCode).toBe(1);
    expect(await holder.ask()).toBe('whole');
  });

  test('a read error during a restore leaves the process dumped, small, and restorable', async () => {
    const facts = await gather(
      HOST,
      `begin ${programPath('holder')} 64
      dumptop dump $pid -o image --compress none
      code=0
      strace -f -o strace.log -P "$PWD/image" -e inject=pread64:error=EIO:when=4 "\${dumptop_argv[@]}" restore $pid 2> said || code=$?
      fact code $code; fact said "$(< said)"; fact dumped $(resident $pid)
      recover`,
    );
    expect(facts('said')[0]).toMatch(/i\/o error\. The process is still dumped\./);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['1'], ['restored'], ['whole']]);
  });

  test('a restore stuck on its command can be cancelled, and gives the memory back', async () => {
    const { json, run, folder } = sandbox();
    const holder = await startHolder(64);
    await json('dump', holder.pid, '-o', 'image', '--compress', 'none');
    const half = statSync(join(folder, 'image')).size >> 1;
    const restoring = run(['restore', holder.pid, '--pipe', `head -c ${half} image; exec sleep 1000`]);
    await expect.poll(() => rss(holder.pid)).toBeGreaterThan(16 * MIB);
    restoring.kill('SIGINT');
    expect((await restoring).exitCode).toBe(130);
    expect(rss(holder.pid)).toBeLessThan(MIB);
    await json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
  });

  test('a dump stuck on its command can be cancelled', async () => {
    const { run, folder } = sandbox();
    const holder = await startHolder();
    const dumping = run(['dump', holder.pid, '--pipe', 'sleep 1000 & echo $! > new; mv new began; wait']);
    await expect.poll(() => readdirSync(folder)).toContain('began');
    dumping.kill('SIGINT');
    expect((await dumping).exitCode).toBe(130);
    await expect.poll(() => findLiveThread(Number(readFileSync(join(folder, 'began'), 'utf8')))).toBeUndefined();
    expect(await holder.ask()).toBe('whole');
  });

  test('a target killed during its dump or its restore is reported, and reaped', async () => {
    const { run, json, store } = sandbox();
    const first = await startHolder(32);
    const dumping = await run(['dump', first.pid, '--pipe', 'kill -KILL $DUMPTOP_PID; cat > image']);
    expect([dumping.exitCode, await first.exited, readdirSync(store)]).toEqual([3, 'SIGKILL', []]);

    const second = await startHolder(32);
    await json('dump', second.pid, '-o', 'second');
    const restoring = await run(['restore', second.pid, '--pipe', 'kill -KILL $DUMPTOP_PID; cat second']);
    expect([restoring.exitCode, await second.exited]).toEqual([3, 'SIGKILL']);
  });

  test('a target whose threads keep calling exec is dumped or refused, and never lost', async () => {
    const { run } = sandbox();
    const target = start(programPath('execer'));
    expect(await target.ask()).toBe('whole');
    let dumped = 0;
    for (let round = 0; round < (SOAK ? 200 : 15); round++) {
      if ((await run(['dump', target.pid])).exitCode === 0) {
        dumped++;
        expect((await run(['restore', target.pid])).stderr).toBe('');
      }
      expect(await target.ask()).toBe('whole');
    }
    expect(dumped).toBeGreaterThan(0);
  }, 900_000);

  test('of several dumptops on one process, exactly one dumps and exactly one restores', async () => {
    const { run, store } = sandbox();
    const holder = await startHolder(32);
    for (const command of ['dump', 'restore', 'dump', 'restore']) {
      const results = await Promise.all([1, 2, 3].map(() => run([command, holder.pid])));
      expect(results.map(({ exitCode }) => exitCode).sort(), results.map(({ stderr }) => stderr).join()).toEqual([
        0, 4, 4,
      ]);
    }
    expect([await holder.ask(), readdirSync(store)]).toEqual(['whole', []]);
  });

  test.each([
    ['deleted', (path) => rmSync(path)],
    ['cut short', (path) => truncateSync(path, 40)],
  ])('a process whose record is %s is still found and restored', async (_, harm) => {
    const { json, store } = sandbox();
    const holder = await startHolder();
    const [{ id, path }] = await json('dump', holder.pid);
    harm(join(store, `${id}.json`));
    expect(await json('images', '--prune')).toEqual([]);
    expect(await json('images')).toContainEqual(expect.objectContaining({ pid: holder.pid, state: 'dumped', path }));
    await json('restore', '--all');
    expect([await holder.ask(), readdirSync(store)]).toEqual(['whole', []]);
  });

  test("prune removes a reboot's leftovers, and nothing that another host or a live process may need", async () => {
    const { json, store } = sandbox();
    const holder = await startHolder();
    const [{ id }] = await json('dump', holder.pid);
    const record = JSON.parse(readFileSync(join(store, `${id}.json`), 'utf8'));
    const plant = (digit: string, changes: object) => {
      const other = digit.repeat(32);
      writeFileSync(join(store, `${digit}.dump`), 'pages', { mode: 0o600 });
      const text = JSON.stringify({ ...record, id: other, path: `${digit}.dump`, ...changes });
      writeFileSync(join(store, `${other}.json`), text, { mode: 0o600 });
    };
    plant('a', { bootId: 'f'.repeat(32) });
    plant('b', { bootId: 'f'.repeat(32), host: 'another-node' });
    plant('c', { pidNamespace: 1 });
    const pruned = await json('images', '--prune');
    expect(pruned).toMatchObject([{ id: 'a'.repeat(32), state: 'orphaned' }]);
    expect(readdirSync(store).filter((name) => name.length === 6)).toEqual(['b.dump', 'c.dump']);
    await json('restore', '--all');
    expect(await holder.ask()).toBe('whole');
  });

  test('the image of a killed process is orphaned, and is never written into the next holder of its PID', async () => {
    const { shell } = sandbox();
    const { stdout, stderr } = await shell(`
      export -f dumptop
      unshare --pid --fork --mount-proc bash -c '
        spawn() { echo 499 > /proc/sys/kernel/ns_last_pid; sleep 1000 & sleep 0.1; }
        spawn; dumptop dump 500 -o old > /dev/null; kill -KILL 500; wait 500 2> /dev/null
        spawn; dumptop images --json
        dumptop restore 500; dumptop restore 500 -i old
        dumptop dump 500 > /dev/null; dumptop restore 500 -i old; dumptop restore 500'`);
    const [images = '', restored] = String(stdout).split('\n');
    expect(JSON.parse(images)).toMatchObject([{ pid: 500, state: 'orphaned' }]);
    expect(String(stderr).match(/it is not dumped|the image is of another process/g)).toHaveLength(3);
    expect(restored).toMatch(/^Restored 500 \(sleep\)/);
  });
});
