// What the second release brought: partial and further dumps, and images with shared memory.
import { chmodSync, cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseRecord } from '../../src/store/record.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB } from '../support/programs.ts';

/** A copy of a store of fixtures/second, and its records as they are written. */
function openFixture(name: string) {
  const box = sandbox();
  cpSync(join(import.meta.dirname, 'fixtures/second', name), box.store, { recursive: true });
  const files = readdirSync(box.store);
  for (const file of ['.', ...files]) chmodSync(join(box.store, file), 0o700);
  const texts = files
    .filter((file) => file.endsWith('.json'))
    .map((file) => readFileSync(join(box.store, file), 'utf8'));
  const records = texts.map((text) => JSON.parse(text));
  expect(texts.map((text) => ({ version: 1, ...parseRecord(text) }))).toEqual(records);
  return { ...box, files, records };
}

describe.skipIf(lacks('fixtures', 'libzstd1'))("the second release's store", () => {
  test.each([
    ['partial', 'ptrace', 1],
    ['partial', 'module', 1],
    ['further', 'ptrace', 2],
    ['further', 'module', 2],
  ])('with a %s dump by %s is read whole, and is not pruned on another machine', async (kind, engine, dumps) => {
    const { store, json, files, records } = openFixture(`${kind}-${engine}`);
    const [{ pid, id, path, checkpoints, remainingBytes }] = records;
    expect([checkpoints.length, Math.floor(remainingBytes / MIB)]).toEqual([dumps, 12 - 2 * dumps]);
    const identity = { pid, id, engine, name: 'letters', state: 'foreign' };
    expect(await json('images')).toContainEqual(expect.objectContaining({ ...identity, freedBytes: dumps * 2 * MIB }));
    const contents = { version: 1, partial: true, verified: true, savedBytes: dumps * 2 * MIB };
    expect(await json('inspect', join(store, path))).toMatchObject({ ...identity, ...contents });
    await json('images', '--prune');
    expect(readdirSync(store)).toEqual(expect.arrayContaining(files));
  });

  test('with shared memory names its sharers, in the record and in an image of version 2', async () => {
    const { store, json, files, records } = openFixture('shared');
    const { path, sharers } = records.find((record) => record.sharers);
    expect(sharers.toSorted()).toEqual(records.map(({ pid }) => pid).sort());
    expect(await json('inspect', join(store, path))).toMatchObject({
      version: 2,
      verified: true,
      sharers,
      sharedMemory: [{ savedBytes: 2 * MIB }],
    });
    await json('images', '--prune');
    expect(readdirSync(store)).toEqual(expect.arrayContaining(files));
  });
});
