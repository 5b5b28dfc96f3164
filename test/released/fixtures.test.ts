import { chmodSync, cpSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { decode } from '../image/samples.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';

/** What tiny.c keeps in its page. */
const PAGE = 'abcdefghijklmnopqrstuvwxyz'.repeat(158).slice(0, 4096);

/** The first release made those on x86-64, and the third those on arm64. */
const STORES = ['ptrace', 'module', 'arm64/ptrace', 'arm64/module'];

describe.skipIf(lacks('fixtures', 'libzstd1')).each(STORES)("a release's store, %s,", (folder) => {
  const engine = basename(folder);
  const fixture = join(import.meta.dirname, 'fixtures', folder);
  const files = readdirSync(fixture);
  const record = JSON.parse(readFileSync(join(fixture, String(files.find((name) => name.endsWith('.json')))), 'utf8'));
  const { pid, id, path, imageBytes, freedBytes } = record;

  test('is listed and verified, and is not pruned on another machine', async () => {
    const { store, json } = sandbox();
    cpSync(fixture, store, { recursive: true });
    for (const name of ['.', ...files]) chmodSync(join(store, name), 0o700);
    const identity = { pid, id, engine, name: 'tiny', state: 'foreign' };
    const row = { ...identity, label: 'nightly', path: join(store, path), missing: false, imageBytes, freedBytes };
    expect(await json('images')).toContainEqual(expect.objectContaining(row));
    expect(await json('inspect', row.path)).toMatchObject({ ...identity, version: 1, host: 'guest', verified: true });
    await json('images', '--prune');
    expect(readdirSync(store)).toEqual(expect.arrayContaining(files));
  });

  test("holds the process's page", async () => {
    expect((await decode(readFileSync(join(fixture, path)))).data.includes(PAGE)).toBe(true);
  });
});
