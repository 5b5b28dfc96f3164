import { readFileSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { describeDumper, labelOf, ownPurpose, purposeOf } from '../../src/store/purpose.ts';
import { parseRecord } from '../../src/store/record.ts';

const RELEASED = JSON.parse(readFileSync(new URL('released/v1-record.json', import.meta.url), 'utf8'));
const recordWith = (fields: object) => parseRecord(JSON.stringify({ ...RELEASED, ...fields }));
const waker = { pid: 740, startTicks: 9001 };
const dueMs = Date.UTC(2030, 0, 2, 3, 4, 5, 6);

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test.each([
  ['watch stopped 740:9001', { cause: 'stopped', waker }],
  ['watch idle 740:9001 until 2030-01-02T03:04:05.006Z', { cause: 'idle', waker, dueMs }],
  ['watch memory 740:9001 with 12', { cause: 'memory', waker, firstPid: 12 }],
  ['watch idle 740:9001 until 2030-01-02T03:04:05.006Z with 12', { cause: 'idle', waker, dueMs, firstPid: 12 }],
])('the label of every release, `%s`, is still written and read', (label, purpose) => {
  expect([labelOf(purpose), recordWith({ label }).purpose]).toEqual([label, purpose]);
});

test.each(['nightly', 'watch this', 'watch idle 740', `watch idle ${'9'.repeat(30)}:1`])(
  '`%s` is only a label',
  (label) => expect(recordWith({ label })).toMatchObject({ label, purpose: undefined }),
);

test('the fields outrank the label', () => {
  const purpose = { cause: 'idle', waker };
  for (const label of ['mine', 'watch stopped 1:1']) expect(recordWith({ label, purpose }).purpose).toEqual(purpose);
});

test.each([
  null,
  'idle',
  { cause: 'idle' },
  { cause: 'idle', waker, dueMs: 9e15 },
  { cause: 'idle', waker, dueMs: '1' },
])('a record with the purpose %j is damaged', (purpose) => expect(recordWith({ purpose })).toBeUndefined());

test.each([
  [dueMs + 0.5, dueMs],
  [Number.POSITIVE_INFINITY, undefined],
  [1e18, undefined],
])('a deadline of %d comes through the label as %s', (given, kept) => {
  const purpose = ownPurpose('idle', given);
  expect([purpose.dueMs, purposeOf({ label: labelOf(purpose) })]).toEqual([kept, purpose]);
});

test.each([
  [0, '1000', 1000],
  [0, 'x', 0],
  [7, '1000', 7],
])('user %d with SUDO_UID=%s dumps as %d', (uid, sudoUid, dumperUid) => {
  vi.spyOn(process, 'getuid').mockReturnValue(uid);
  vi.stubEnv('SUDO_UID', sudoUid);
  expect(describeDumper({}).dumperUid).toBe(dumperUid);
});
