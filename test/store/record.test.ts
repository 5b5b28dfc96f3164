import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseRecord } from '../../src/store/record.ts';

test('a version 1 record still opens, whole', () => {
  const text = readFileSync(new URL('released/v1-record.json', import.meta.url), 'utf8');
  const { version, ...fields } = JSON.parse(text);
  expect([version, parseRecord(text)]).toEqual([1, fields]);
});
