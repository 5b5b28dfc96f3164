// What root's rights must not do for a caller, and what they must not keep from a job.
import {
  chmodSync,
  chownSync,
  closeSync,
  cpSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findVdso } from '../../src/engine/ptrace/parking/note.ts';
import { isDumped } from '../../src/engine/state.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, start } from '../support/programs.ts';
import { BOB, sharedServer } from './server.ts';

const NOTE_BYTES = 96;
const AT = { code: 0, isFilling: 47, id: 56 };

/** As the parent of a job could, even under Yama. */
function writeBesideStub(pid: number, at: number, bytes: Buffer) {
  const fd = openSync(`/proc/${pid}/mem`, 'r+');
  writeSync(fd, bytes, 0, bytes.length, findVdso(pid)[1] - NOTE_BYTES + at);
  closeSync(fd);
}

function removeRecords(store: string) {
  for (const name of readdirSync(store)) if (name.endsWith('.json')) rmSync(join(store, name));
}

describe.skipIf(lacks('the service', 'gcc', 'root'))('the service', () => {
  test.runIf(process.arch === 'x64').each(['the user', 'root'])(
    'leaves alone a setuid program that a job starts while it is held for %s',
    async (asker) => {
      const { alice, serve, folder, run } = sharedServer();
      await serve();
      const program = join(folder, 'setuid');
      cpSync('/bin/cat', program, { dereference: true });
      chownSync(program, BOB, BOB);
      chmodSync(program, 0o4755);
      const job = await alice.job('sh', '-c', 'echo ready; read line');
      await alice.json('dump', job.pid);
      // execve("setuid", 0, 0), in place of the call with which a restore clears what a killed one has left.
      const exec = Buffer.from('488d3d0b000000' + '31f6' + '31d2' + 'b83b000000' + '0f05', 'hex');
      writeBesideStub(job.pid, AT.code, Buffer.concat([exec, Buffer.from('setuid\0')]));
      writeBesideStub(job.pid, AT.isFilling, Buffer.of(1));
      const { exitCode } = await (asker === 'root' ? run(['restore', job.pid]) : alice.run('restore', job.pid));
      expect(await job.ask('untouched')).toBe('untouched');
      expect(exitCode).toBe(asker === 'root' ? 4 : 5);
    },
  );

  test("says nothing of others' dumps to a caller who names their parent, or one of them", async () => {
    const { alice, bob, serve } = sharedServer();
    await serve();
    const [own, bobs, ask] = await Promise.all([alice.job(), bob.job(), alice.relay()]);
    await bob.json('dump', bobs.pid);
    const application = await ask({ kind: 'dump', pids: [own.pid, bobs.pid], isApplication: true }).result();
    expect.soft(application).toMatchObject({ reports: [], error: { message: 'it belongs to another user' } });
    await ask({ kind: 'dump', pids: [own.pid] }).result();
    const { reports, error } = await ask({ kind: 'restore', pids: [process.pid, own.pid] }).result();
    expect([reports, error.message]).toMatchObject([[{ pid: own.pid, notes: [] }], 'it belongs to another user']);
  });

  test('gives a job back to its user, and to no other, when its record is lost', async () => {
    const { alice, bob, serve, store, json } = sharedServer();
    await serve();
    const [served, roots] = await Promise.all([alice.job(), alice.job()]);
    await alice.json('dump', served.pid, '--label', 'lunch');
    await json('dump', roots.pid);
    removeRecords(store);
    const ask = await alice.relay();
    expect((await ask({ kind: 'dumps' }).result()).values).toMatchObject([{ pid: served.pid, label: 'lunch' }]);
    expect(await bob.json('images')).toEqual([]);
    expect((await ask({ kind: 'restore', pids: [roots.pid] }).result()).error.kind).toBe('permission');
    await alice.json('restore', served.pid);
    expect([await served.ask(), isDumped(roots.pid)]).toEqual(['whole', true]);
  });

  test("lets no note take over the record of another user's image", async () => {
    const { alice, bob, serve, json } = sharedServer();
    await serve();
    const [forger, family] = [await alice.job(), await bob.job('./sharer', 'anonymous', '8', '1')];
    const members = (await family.nextLine()).trim().split(' ').map(Number);
    await alice.json('dump', forger.pid);
    const { pid, id } = (await bob.json('dump', '--tree', family.pid)).find(({ freedBytes }) => freedBytes > 7 * MIB);
    const survivor = members.find((one) => one !== pid);
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isDumped(pid)).toBe(false);
    writeBesideStub(forger.pid, AT.id, Buffer.from(id, 'hex'));
    expect.soft(await bob.json('images')).toContainEqual(expect.objectContaining({ id, pid, state: 'shared' }));
    await json('restore', survivor);
    process.kill(survivor, 'SIGUSR1');
    expect(await family.nextLine()).toBe('whole 0');
  });

  test.skipIf(lacks("another user's memory", 'python3'))('leaves in memory what belongs to another user', async () => {
    const { alice, serve } = sharedServer();
    await serve();
    const path = `/dev/shm/dumptop-test-${process.pid}`;
    const data = Buffer.alloc(8 * MIB, 'b');
    writeFileSync(path, data);
    using _removed = { [Symbol.dispose]: () => rmSync(path) };
    chownSync(path, BOB, BOB);
    chmodSync(path, 0o644);
    const script = `import mmap; f = open('${path}'); m = mmap.mmap(f.fileno(), 0, prot=mmap.PROT_READ); m[:]; print('ready', flush=True); input()`;
    const job = await alice.job('/usr/bin/python3', '-c', script);
    const [{ notes }] = await alice.json('dump', job.pid, '--include-named');
    expect(notes.join()).toContain('it belongs to another user');
    expect(readFileSync(path).equals(data)).toBe(true);
  });
});

describe.skipIf(lacks('a family of two users', 'root', 'python3'))('root', () => {
  test('restores a family of two users whose records are lost', async () => {
    const { json, store } = sandbox();
    const script = `import mmap, os, sys
memory = mmap.mmap(-1, 8 << 20); memory.write(b'x' * len(memory))
if os.fork(): os.wait(); sys.exit()
os.setuid(${BOB}); print(os.getpid(), flush=True); input(); print(memory[:].count(b'x') == len(memory), flush=True)`;
    const family = start('python3', ['-c', script]);
    await family.nextLine();
    await json('dump', '--tree', family.pid);
    removeRecords(store);
    await json('restore', '--tree', family.pid);
    expect(await family.ask()).toBe('True');
  });
});
