import { expect, test } from 'vitest';
import { fitUserNames } from '../../src/text/user-names.ts';

test.each([
  [['root', 'systemd-network'], 8, ['root', 'systemd…']],
  [['root', 'researcher1', 'researcher2'], 11, ['root', 'researcher1', 'researcher2']],
  [['student-of-physics-0001', 'student-of-physics-0002'], 16, ['student-o…s-0001', 'student-o…s-0002']],
  [['department.anna@example.org', 'department.bert@example.org'], 8, ['1000', '1001']],
])('%j are told apart in %i cells', (names, width, cells) => {
  const column = fitUserNames(new Map(names.map((name, at) => [1000 + at, name])));
  expect([column.width, [...column.cells.values()]]).toEqual([width, cells]);
});
