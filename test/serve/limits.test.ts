// Bad requests are refused, and cost no other request anything.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MAX_CONNECTIONS } from '../../src/serve/limits.ts';
import { lacks } from '../support/needs.ts';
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

  test('serves one user while another has every connection that they may, and says nothing on any', async () => {
    const { alice, bob, serve } = sharedServer();
    await serve();
    const [askAsAlice, askAsBob] = [await alice.relay(), await bob.relay()];
    let ended = 0;
    const slow = Array.from({ length: MAX_CONNECTIONS + 1 }, () =>
      askAsAlice('{"kind":')
        .result()
        .finally(() => ended++),
    );
    expect((await Promise.race(slow)).error?.message).toContain(`at most ${MAX_CONNECTIONS} requests at once`);
    expect(await askAsBob({ kind: 'dumps' }).next()).toEqual({ type: 'end' });
    expect(ended).toBe(1);
    const late = (await Promise.all(slow)).filter(({ error }) => error.message.includes('a whole request within 3 s'));
    expect(late).toHaveLength(MAX_CONNECTIONS);
    await expect.poll(() => askAsAlice({ kind: 'dumps' }).next()).toEqual({ type: 'end' });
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
