// Bad requests are refused, and cost no other request anything.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MAX_CONNECTIONS } from '../../src/serve/limits.ts';
import { lacks } from '../support/needs.ts';
import { PROGRAMS } from '../support/programs.ts';
import { sharedServer } from './server.ts';

describe.skipIf(lacks('the service', 'gcc', 'root'))('the service', () => {
  test('refuses a malformed or oversized request with its reason, and goes on', async () => {
    const { alice, serve, store, folder } = sharedServer();
    await serve();
    const [job, ask] = [await alice.job(), await alice.relay()];
    const dump = (fields: object) => ({ kind: 'dump', pids: [job.pid], ...fields });
    const cases: Array<[object | string, string]> = [
      ...['\n', 'null\n', '[]\n', '{"kind":1}\n', '\0\xff\n', `${'['.repeat(60_000)}\n`].map((text) => [
        text,
        'a JSON object',
      ]),
      ['x'.repeat(70_000), 'at most 64 KiB'],
      [dump({ label: 'x'.repeat(70_000) }), 'at most 64 KiB'],
      [{ kind: 'constructor' }, 'a kind of request that it knows'],
      [{ kind: 'dump' }, 'different PIDs'],
      ...[[], [0], [-1], [1.5], ['--all'], [job.pid, job.pid], job.pid].map((pids) => [
        dump({ pids }),
        'different PIDs',
      ]),
      [dump({ pids: Array.from({ length: 1025 }, () => job.pid) }), 'different PIDs'],
      ...['output', 'pipe', 'engine', 'caller', 'toString'].map((name) => [
        dump({ [name]: folder }),
        `no field "${name}"`,
      ]),
      [{ kind: 'restore', pids: [job.pid], input: folder }, 'no field "input"'],
      [{ kind: 'restore', all: true, pids: [job.pid] }, 'no field "all"'],
      [{ kind: 'dumps', uid: 0 }, 'no field "uid"'],
      [`{"kind":"dump","pids":[${job.pid}],"__proto__":{"output":"x"}}\n`, 'no field "__proto__"'],
      [dump({ label: 'watch idle 1:1' }), "not a watcher's label"],
      [dump({ free: 'lots' }), 'a size like'],
      [dump({ tree: 'yes' }), 'true or false'],
    ];
    for (const [request, reason] of cases)
      expect((await ask(request).result()).error).toMatchObject({
        kind: 'usage',
        message: expect.stringContaining(reason),
      });
    expect(readdirSync(store)).toEqual([]);
    const label = '--pipe=x\0\n$(id)';
    expect((await ask(dump({ label })).result()).reports).toHaveLength(1);
    expect(await alice.json('images')).toMatchObject([{ label }]);
    await alice.json('restore', job.pid);
    expect(await job.ask()).toBe('whole');
  });

  test('serves one user while another has every connection that they may', async () => {
    const { alice, bob, serve, folder, env } = sharedServer();
    // Alice's first dump stands still, and her others wait for it.
    const stopFile = join(folder, 'stop-at');
    const hook = JSON.stringify(join(PROGRAMS, 'stop-at-phase.cjs'));
    Object.assign(env, { STOP_AT: stopFile, NODE_OPTIONS: `--require ${hook}` });
    writeFileSync(stopFile, 'start');
    await serve();
    const [job, bobs, askAsAlice] = await Promise.all([alice.job(), bob.job(), alice.relay()]);
    const open = Array.from({ length: MAX_CONNECTIONS + 1 }, () => askAsAlice({ kind: 'dump', pids: [job.pid] }));
    const { error } = await Promise.race(open.map(({ result }) => result()));
    expect(error?.message).toContain(`at most ${MAX_CONNECTIONS} requests at once`);
    await expect.poll(() => readFileSync(stopFile, 'utf8')).toMatch(/^stopped \d+/);
    const child = Number(readFileSync(stopFile, 'utf8').split(' ')[1]);
    try {
      expect(await bob.json('dump', bobs.pid)).toHaveLength(1);
    } finally {
      for (const { socket } of open) socket.destroy();
      process.kill(child, 'SIGKILL');
    }
    await expect.poll(() => askAsAlice({ kind: 'dumps' }).next()).toEqual({ type: 'end' });
  });

  test('refuses a request that is never finished', async () => {
    const { alice, serve } = sharedServer();
    await serve();
    const { error } = await (await alice.relay())('{"kind":').result();
    expect(error.message).toContain('a whole request within 3 s');
  });

  test("limits each user's rate of dumps, which keeps no job from coming back", async () => {
    const { alice, bob, serve } = sharedServer();
    await serve('--rate', '1');
    const [first, second, bobs, ask] = await Promise.all([alice.job(), alice.job(), bob.job(), alice.relay()]);
    const tries = await Promise.all([first, second].map(({ pid }) => ask({ kind: 'dump', pids: [pid] }).result()));
    expect(tries.flatMap(({ error }) => error ?? [])).toEqual([
      {
        kind: 'refused',
        message: expect.stringContaining('at most 1 dump a minute'),
        remedy: expect.stringMatching(/^Try again in \d+ s/),
      },
    ]);
    await bob.json('dump', bobs.pid);
    const flood = await Promise.all(Array.from({ length: 16 }, () => ask({ kind: 'dumps', not: 1 }).result()));
    expect(flood.map(({ error }) => error.kind)).toContain('refused');
    expect(await alice.json('restore', tries.flatMap(({ reports }) => reports)[0].pid)).toHaveLength(1);
    expect([await first.ask(), await second.ask()]).toEqual(['whole', 'whole']);
  });
});
