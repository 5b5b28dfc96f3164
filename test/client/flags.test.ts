import { expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.ts';
import * as flags from '../../src/client/flags.ts';

/** How a command prints, and what the client or a function's own arguments see to. */
const NO_OPTION = [
  'json',
  'progress',
  'onCue',
  'awaitHandover',
  'awaitApproval',
  'prune',
  'check',
  'batch',
  'iterations',
  'delay',
];

test.each([
  ['dump', { ...flags.DUMP_FLAGS, pids: true }],
  ['restore', { ...flags.RESTORE_FLAGS, pids: true }],
  ['maps', { ...flags.MAPS_FLAGS, pids: true }],
  ['list', flags.LIST_FLAGS],
  ['images', { ...flags.IMAGES_FLAGS, ...flags.PRUNE_FLAGS }],
  ['inspect', {}],
  ['watch', flags.WATCH_FLAGS],
])('every flag of %s is an option, and every option is a flag', (name, options) => {
  const command = buildProgram().commands.find((one) => one.name() === name);
  const names = command.options.map((option) => option.attributeName().replace(/^pid$/, 'pids'));
  expect(Object.keys(options).sort()).toEqual([...new Set(names)].filter((one) => !NO_OPTION.includes(one)).sort());
});
