// The verdict that allows an image to be deleted, for every kind of evidence.
import { expect, test } from 'vitest';
import { type Evidence, isUnneeded, judgeImage, type Parked, type Sighting } from '../../src/engine/state.ts';

const IMAGE = { id: 'a'.repeat(32), pid: 740, engine: 'ptrace' } as const;
const OTHER_ID = 'b'.repeat(32);
const PART = { imagePid: IMAGE.pid, idPrefix: IMAGE.id.slice(0, 8), isOut: true };

const parked = (changes: Partial<Parked>): Sighting => ({
  state: { kind: 'dumped', engine: 'ptrace', id: IMAGE.id, missingBytes: 4096, ...changes },
  looksParked: true,
});

const SEEN = {
  ended: { state: { kind: 'ended' }, looksParked: false },
  running: { state: { kind: 'running' }, looksParked: false },
  'blocking all signals': { state: { kind: 'running' }, looksParked: true },
  'closed to this user': { state: { kind: 'unknown' }, looksParked: false },
  hidden: { state: { kind: 'unknown' }, looksParked: true },
  parking: parked({ kind: 'parking' }),
  'partly dumped': parked({ isPartial: true, neededPart: { pages: 1, digest: 0 } }),
  dumped: parked({}),
  resuming: parked({ kind: 'resuming' }),
  'dumped again': parked({ id: OTHER_ID }),
  'dumped by the other engine': parked({ id: OTHER_ID, engine: 'module' }),
  'lacking its shared part': parked({ id: OTHER_ID, sharedPart: PART }),
  'with its shared part back': parked({ id: OTHER_ID, sharedPart: { ...PART, isOut: false } }),
  "lacking another image's shared part": parked({ id: OTHER_ID, sharedPart: { ...PART, idPrefix: 'cccccccc' } }),
} satisfies Record<string, Sighting>;
type Seen = keyof typeof SEEN;

const judge = (owner: Seen, changes: Partial<Evidence> = {}) =>
  judgeImage(IMAGE, {
    madeIn: 'here',
    mayBeWriting: false,
    startsAlike: true,
    sharers: [],
    owner: SEEN[owner],
    ...changes,
  });

test.each<[owner: Seen, plain: string, otherStart: string, writing: string, earlierBoot: string, elsewhere: string]>([
  ['parking', 'dumped', 'dumped', 'dumped', 'dumped', 'dumped'],
  ['partly dumped', 'dumped', 'dumped', 'dumped', 'dumped', 'dumped'],
  ['dumped', 'dumped', 'dumped', 'dumped', 'dumped', 'dumped'],
  ['resuming', 'dumped', 'dumped', 'dumped', 'dumped', 'dumped'],
  ['hidden', 'dumped', 'foreign', 'dumped', 'orphaned', 'foreign'],
  ['closed to this user', 'dumped', 'foreign', 'dumped', 'orphaned', 'foreign'],
  ['blocking all signals', 'dumped', 'foreign', 'dumped', 'orphaned', 'foreign'],
  ['dumped by the other engine', 'foreign', 'orphaned', 'foreign', 'orphaned', 'foreign'],
  ['dumped again', 'stale', 'orphaned', 'writing', 'orphaned', 'foreign'],
  ['running', 'stale', 'orphaned', 'writing', 'orphaned', 'foreign'],
  ['ended', 'orphaned', 'orphaned', 'writing', 'orphaned', 'foreign'],
])('the image of a process that is %s', (owner, ...verdicts) => {
  expect([
    judge(owner),
    judge(owner, { startsAlike: false }),
    judge(owner, { mayBeWriting: true }),
    judge(owner, { madeIn: 'earlier-boot' }),
    judge(owner, { madeIn: 'elsewhere' }),
  ]).toEqual(verdicts);
});

test.each<[sharer: Seen, verdict: string]>([
  ['lacking its shared part', 'shared'],
  ['hidden', 'shared'],
  ['blocking all signals', 'shared'],
  ['dumped by the other engine', 'shared'],
  ['with its shared part back', 'orphaned'],
  ["lacking another image's shared part", 'orphaned'],
  ['dumped again', 'orphaned'],
  ['closed to this user', 'orphaned'],
  ['running', 'orphaned'],
  ['ended', 'orphaned'],
])('the image of a process that has ended, with a sharer that is %s, is %s', (sharer, verdict) => {
  expect(judge('ended', { sharers: [SEEN.running, SEEN[sharer]] })).toBe(verdict);
});

test('a sharer that lacks its memory keeps the image, whatever has become of the owner', () => {
  const sharers = [SEEN['lacking its shared part']];
  const verdicts = (Object.keys(SEEN) as Seen[]).flatMap((owner) =>
    [true, false].map((startsAlike) => judge(owner, { sharers, startsAlike })),
  );
  expect(new Set(verdicts)).toEqual(new Set(['dumped', 'shared']));
});

test('only two verdicts let an image go', () => {
  const verdicts = ['dumped', 'writing', 'orphaned', 'stale', 'foreign', 'shared'] as const;
  expect(verdicts.filter(isUnneeded)).toEqual(['orphaned', 'stale']);
});
