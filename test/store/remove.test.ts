import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { listPids, readText, unlessGone } from '../../src/proc/read.ts';
import { removeQuickly } from '../../src/store/remove.ts';
import { scratchFolder } from '../support/dumptop.ts';

// Every disk counts as one that discards and has room.
vi.mock('node:os', async (original) => ({ ...(await original()), totalmem: () => 0 }));
vi.mock('../../src/proc/mounts.ts', () => ({ findMountOf: () => disk }));
const disk = vi.hoisted(() => ({ device: '', options: [''] }));

const BYTES = 200 * 2 ** 20;
const O_PATH = 0o10000000;

/** A sparse image, on a disk whose counters are a file of the test's. */
function prepare(inFlight: number, quotaOption = 'noquota') {
  const folder = scratchFolder();
  const path = join(folder, 'image');
  fs.writeFileSync(join(folder, 'stat'), `9 0 9000 1 9 0 9000 1 ${inFlight} 2 2 0 0 0 0 0 0\n`);
  disk.device = `../../..${folder}`;
  disk.options = ['discard', quotaOption];
  fs.writeFileSync(path, '');
  fs.truncateSync(path, BYTES);
  const isKept = (pid: number) =>
    readText(`/proc/${pid}/comm`) === 'sh\n' &&
    unlessGone(() => fs.readlinkSync(`/proc/${pid}/fd/3`))?.startsWith(path);
  const remove = async () => {
    removeQuickly(path);
    expect(fs.existsSync(path)).toBe(false);
    await expect.poll(() => listPids().some(isKept)).toBe(false);
  };
  return { path, remove };
}

test.skipIf(!fs.existsSync('/sys/dev/block')).each([
  ['an idle', 0],
  ['an ever busy', 4],
])('an image on %s disk is cut down to its last step', async (_, inFlight) => {
  const { path, remove } = prepare(inFlight);
  // Such a descriptor can't read, and the kernel doesn't count it as an opener.
  const fd = fs.openSync(path, O_PATH);
  await remove();
  expect(fs.fstatSync(fd).size).toBe(BYTES % (64 * 2 ** 20));
  fs.closeSync(fd);
});

test.each(['r', 'r+'])('an image that is open with %s stays whole', async (flags) => {
  const { path, remove } = prepare(0);
  const fd = fs.openSync(path, flags);
  await remove();
  expect(fs.fstatSync(fd).size).toBe(BYTES);
  fs.closeSync(fd);
});

test('an image that has another name stays whole', async () => {
  const { path, remove } = prepare(0);
  fs.linkSync(path, `${path}.kept`);
  await remove();
  expect(fs.statSync(`${path}.kept`).size).toBe(BYTES);
});

test.each(['usrquota', 'grpquota', 'usrjquota=aquota.user'])('an image under %s goes in one step', async (option) => {
  const { path, remove } = prepare(0, option);
  const fd = fs.openSync(path, O_PATH);
  await remove();
  expect(fs.fstatSync(fd).size).toBe(BYTES);
  fs.closeSync(fd);
});
