// Only the first message in a socket can be seen, so others are waited for.
import { readdirSync, readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { surveySharedMemory } from '../../src/engine/shared/survey.ts';
import { lacks } from '../support/needs.ts';
import { compile, start } from '../support/programs.ts';

async function surveyWhilePassing(choose: (memfd: string) => string) {
  const sharer = start(compile('sharer'), ['memfd', '4', '0']);
  await sharer.nextLine();
  const links = readdirSync(`/proc/${sharer.pid}/fd`).map((fd) => `/proc/${sharer.pid}/fd/${fd}`);
  const passer = start(compile('passer'), [choose(links.find((link) => readlinkSync(link).startsWith('/memfd')))]);
  expect(await passer.ask()).toBe('sent');
  return surveySharedMemory([sharer.pid]).map(({ stay }) => stay?.cause);
}

describe.skipIf(lacks('descriptors in flight', 'gcc', 'root'))('descriptors that are about to arrive', () => {
  test('keep no memory that they do not stand for', async () => {
    expect(await surveyWhilePassing(() => '/dev/null')).toEqual([undefined]);
  });

  test('make their receiver a holder', async () => {
    expect(await surveyWhilePassing((memfd) => memfd)).toEqual([expect.stringMatching(/\(passer\) has it too/)]);
  });
});
