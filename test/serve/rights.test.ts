// A user reaches their own jobs through the service, and nothing else.

import { chmodSync, chownSync, closeSync, cpSync, openSync, readdirSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { execa, execaSync } from 'execa';
import { describe, expect, test, vi } from 'vitest';
import { attach } from '../../src/engine/ptrace/holding/attach.ts';
import { Seizure } from '../../src/engine/ptrace/holding/seizure.ts';
import { findVdso } from '../../src/engine/ptrace/parking/note.ts';
import { isDumped } from '../../src/engine/state.ts';
import { actFor } from '../../src/proc/caller.ts';
import { readStatus } from '../../src/proc/status.ts';
import { findTarget } from '../../src/proc/target.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { ALICE, BOB, sharedServer } from './server.ts';

const NOTE_BYTES = 96;
const FOREIGN = { name: null, error: { kind: 'permission', message: 'it belongs to another user' } };
const PRIVILEGED = { error: { kind: 'permission', message: expect.stringMatching(/^it is setuid/) } };

/** Reads a process's note and, given bytes, writes over it, as its tracer or a program that shares its memory could. */
function swapNote(pid: number, bytes?: Buffer) {
  const at = findVdso(pid)[1] - NOTE_BYTES;
  const fd = openSync(`/proc/${pid}/mem`, 'r+');
  const before = Buffer.alloc(NOTE_BYTES);
  readSync(fd, before, 0, NOTE_BYTES, at);
  if (bytes) writeSync(fd, bytes, 0, NOTE_BYTES, at);
  closeSync(fd);
  return before;
}

/** A holder that runs as Bob, whoever starts it. */
function makeSetuid(folder: string) {
  const path = join(folder, 'setuid');
  cpSync(compile('holder'), path);
  chownSync(path, BOB, BOB);
  chmodSync(path, 0o4755);
  return path;
}

async function startAs(ids: string[], ...command: string[]) {
  const program = start('setpriv', [...ids, '--clear-groups', ...command]);
  expect(await program.nextLine()).toBe('ready');
  return program;
}

const AS_ALICE = [`--reuid=${ALICE}`, `--regid=${ALICE}`];
const hasUserNamespaces = () =>
  !execaSync('setpriv', [...AS_ALICE, '--clear-groups', 'unshare', '-Ur', 'true'], { reject: false }).failed;

describe.skipIf(lacks('the service', 'gcc', 'root'))('the service', () => {
  test("refuses another's job, and one with rights that the caller lacks", async () => {
    const { alice, bob, serve, store, folder } = sharedServer();
    await serve();
    const ask = await alice.relay();
    const holder = join(folder, 'holder');
    cpSync(compile('hard-guards'), join(folder, 'hard-guards'));
    const capable = ['--inh-caps=+net_raw', '--ambient-caps=+net_raw'];
    const [own, undumpable] = [await alice.job(), await alice.job('./hard-guards', 'undumpable')];
    const cases = [
      [await bob.job(), FOREIGN],
      [await startHolder(), FOREIGN],
      [await alice.job(makeSetuid(folder)), PRIVILEGED],
      [await startAs([`--reuid=${ALICE}`, `--regid=${BOB}`], holder, '4'), PRIVILEGED],
      [await startAs([...AS_ALICE, ...capable], holder, '4'), PRIVILEGED],
      [undumpable, PRIVILEGED],
    ] as const;
    for (const kind of ['dump', 'restore']) {
      const { values } = await ask({ kind, pids: cases.map(([{ pid }]) => pid), force: true }).result();
      expect(values.flatMap(({ failed }) => failed ?? [])).toMatchObject(cases.map(([, refusal]) => refusal));
      expect(JSON.stringify(values)).not.toContain('holder');
    }
    expect(
      (await ask({ kind: 'dump', pids: [own.pid, cases[0][0].pid], together: true }).result()).failed,
    ).toMatchObject(FOREIGN);
    const parent = await alice.job('sh', '-c', './setuid 4; exit');
    expect((await ask({ kind: 'dump', pids: [parent.pid], tree: true }).result()).failed).toMatchObject(PRIVILEGED);
    expect(readdirSync(store)).toEqual([]);
    for (const job of [own, parent, ...cases.slice(0, -1).map(([job]) => job)]) expect(await job.ask()).toBe('whole');
  });

  test("takes a job in the caller's own user namespace, and no request from inside one", async ({ skip }) => {
    if (!hasUserNamespaces()) skip('this kernel gives users no namespaces');
    const { alice, bob, serve } = sharedServer();
    await serve();
    const job = await alice.job('unshare', '-Ur', 'unshare', '-Ur', './holder', '4');
    expect((await (await bob.relay())({ kind: 'dump', pids: [job.pid] }).result()).failed).toMatchObject(FOREIGN);
    const sandboxed = `require('net').connect(process.env.DUMPTOP_SOCKET).pipe(process.stdout)`;
    const { stdout } = await execa('unshare', ['-Ur', './node', '-e', sandboxed], { ...alice.as, extendEnv: false });
    expect(JSON.parse(stdout).error).toMatchObject({ kind: 'permission', message: expect.stringContaining('sandbox') });
    await alice.json('dump', job.pid);
    await alice.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('neither restores nor adds to what root has dumped, even under sudo by that user', async () => {
    const { alice, serve, run, json } = sharedServer();
    await serve();
    const [job, ask] = [await alice.job('./holder', '32'), await alice.relay()];
    await run(['dump', job.pid, '--free', '8M'], { env: { SUDO_UID: String(ALICE) } });
    for (const kind of ['restore', 'dump'])
      expect((await ask({ kind, pids: [job.pid], force: true }).result()).error).toMatchObject({
        kind: 'permission',
        message: 'the service did not dump it for you',
      });
    expect((await ask({ kind: 'dumps' }).result()).values).toEqual([]);
    await json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test("gives no image to a process whose note names another's, and neither does root", async () => {
    const { alice, bob, serve, run, store } = sharedServer();
    await serve();
    const ask = await alice.relay();
    const [forger, alices, bobs] = await Promise.all([alice, alice, bob].map(({ job }) => job('./holder', '32')));
    await alice.json('dump', forger.pid, alices.pid, '--free', '8M');
    await bob.json('dump', bobs.pid, '--free', '8M');
    const files = readdirSync(store);
    const notMadeOfIt = 'it asks for an image that was not made of it';
    for (const [victim, message] of [
      [bobs, 'the service did not dump it for you'],
      [alices, notMadeOfIt],
    ] as const) {
      const own = swapNote(forger.pid, swapNote(victim.pid));
      for (const kind of ['restore', 'dump']) {
        expect((await ask({ kind, pids: [forger.pid], force: true }).result()).error).toMatchObject({ message });
        const asRoot = await run([kind, forger.pid, '--force']);
        expect(asRoot).toMatchObject({ exitCode: 5, stderr: expect.stringContaining(notMadeOfIt) });
      }
      swapNote(forger.pid, own);
    }
    expect(readdirSync(store)).toEqual(files);
    await Promise.all([alice, bob].map(({ json }) => json('restore', '--all')));
    for (const job of [forger, alices, bobs]) expect(await job.ask()).toBe('whole');
  });

  test("lets no note claim another's shared memory, or say that it is back", async () => {
    const { alice, bob, serve, run } = sharedServer();
    await serve();
    const [forger, family] = [await alice.job(), await bob.job('./sharer', 'anonymous', '8', '1')];
    await family.nextLine();
    await alice.json('dump', forger.pid);
    await bob.json('dump', '--tree', family.pid);
    const [own, theirs] = [swapNote(forger.pid), swapNote(family.pid)];
    const claim = (state: number) => {
      const forged = Buffer.from(own);
      theirs.copy(forged, 88, 88);
      swapNote(forger.pid, forged.fill(state, 41, 42));
    };
    const [IN_PLACE, OUT] = [1, 2];
    for (const state of [OUT, IN_PLACE]) {
      claim(state);
      expect(await alice.run('restore', forger.pid)).toMatchObject({ exitCode: 5 });
      const stderr = expect.stringContaining('asks for shared memory');
      expect(await run(['restore', forger.pid])).toMatchObject({ exitCode: 5, stderr });
      expect(swapNote(family.pid)).toEqual(theirs);
    }
    await bob.json('restore', '--tree', family.pid);
    process.kill(family.pid, 'SIGUSR1');
    expect(await family.nextLine()).toBe('whole 0');
    expect(isDumped(forger.pid)).toBe(true);
  });

  test.skipIf(lacks('a family of two users', 'python3'))(
    'leaves root a family whose members are two users',
    async () => {
      const { json } = sandbox();
      const script = `import mmap, os, sys
memory = mmap.mmap(-1, 8 << 20); memory.write(b'x' * len(memory))
if os.fork(): os.wait(); sys.exit()
os.setuid(${BOB}); print(os.getpid(), flush=True); input(); print(memory[:].count(b'x') == len(memory), flush=True)`;
      const family = start('python3', ['-c', script]);
      const worker = Number(await family.nextLine());
      const reports = await json('dump', '--tree', family.pid);
      expect(Math.max(...reports.map(({ freedBytes }) => freedBytes))).toBeGreaterThan(8 * 2 ** 20);
      await json('restore', worker);
      await json('restore', family.pid);
      expect(await family.ask()).toBe('True');
    },
  );

  // Last, since this process acts for Alice from here on.
  test('lets go of a job that runs a setuid program between the first look and the hold', async () => {
    const { alice, folder } = sharedServer();
    const job = await alice.job('sh', '-c', `echo ready; read line; exec ${makeSetuid(folder)} 4`);
    const { take } = Seizure;
    const spy = vi.spyOn(Seizure, 'take').mockImplementation(async (target) => {
      expect(await job.ask()).toBe('ready');
      return take(target);
    });
    actFor({ uid: ALICE, gid: ALICE, pid: process.pid, capabilities: '0' });
    await expect(attach(findTarget(job.pid))).rejects.toThrow(/^it is setuid/);
    expect([spy.mock.calls.length, readStatus(job.pid)?.tracerPid]).toEqual([1, 0]);
    expect(await job.ask()).toBe('whole');
  });
});
