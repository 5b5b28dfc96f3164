import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { findWaitingSignal } from '../../src/proc/waiting-signal.ts';

const maskOf = (names = '') =>
  (names.match(/\w+/g) ?? [])
    .reduce((mask, name) => mask | (1n << BigInt((constants.signals[`SIG${name}`] ?? Number(name)) - 1)), 0n)
    .toString(16)
    .padStart(16, '0');

test.each([
  [{ shared: 'HUP CONT' }, { name: 'SIGHUP', fatal: true }],
  [{ own: 'PIPE' }, { name: 'SIGPIPE', fatal: true }],
  [{ shared: '40' }, { name: 'signal 40', fatal: true }],
  [
    { shared: 'INT', caught: 'INT' },
    { name: 'SIGINT', fatal: false },
  ],
  [
    { shared: 'INT TERM', caught: 'INT' },
    { name: 'SIGTERM', fatal: true },
  ],
  [{ shared: 'HUP', ignored: 'HUP' }, undefined],
  [{ shared: 'USR1 ALRM', caught: 'USR1 ALRM' }, undefined],
  [{ shared: 'CHLD WINCH TSTP URG' }, undefined],
  [{ shared: 'TERM', pids: '741\t1' }, undefined],
])('with %j, what waits is %j', ({ own, shared, ignored, caught, pids = '741' }, expected) => {
  const masks = `SigPnd:\t${maskOf(own)}\nShdPnd:\t${maskOf(shared)}\nSigIgn:\t${maskOf(ignored)}\nSigCgt:\t${maskOf(caught)}`;
  expect(findWaitingSignal(`Name:\tx\nNSpid:\t${pids}\n${masks}\n`)).toEqual(expected);
});
