import { describe, expect, test } from 'vitest';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, rss, start, startHolder } from '../support/programs.ts';
import { startWatcher } from './support.ts';

/** Keeps 12 MiB and gives up 100. At a line of input it uses them again. */
const GIVER = `
import mmap, sys
kept = b'x' * (12 << 20)
area = mmap.mmap(-1, 100 << 20, flags=mmap.MAP_PRIVATE)
def use():
    for at in range(0, len(area), 4096): area[at] = 1
use()
area.madvise(mmap.MADV_FREE)
print('ready', flush=True)
sys.stdin.readline()
use()
print('used', flush=True)
sys.stdin.readline()`;

async function startGiver() {
  const giver = start('python3', ['-c', GIVER]);
  expect(await giver.nextLine()).toBe('ready');
  expect(rss(giver.pid)).toBeGreaterThan(112 * MIB);
  return giver;
}

describe.skipIf(lacks('MADV_FREE', 'gcc', 'python3', 'ptrace'))('pages given up with MADV_FREE', () => {
  test('are no gain to list and maps until they are used again', async () => {
    const [{ json }, giver] = [sandbox(), await startGiver()];
    const gains = async () => [
      (await json('list', '-p', giver.pid))[0].freeableBytes,
      (await json('maps', giver.pid, '--summary')).freedBytes,
    ];
    for (const bytes of await gains()) expect(bytes).toBeLessThan(40 * MIB);
    await giver.ask();
    for (const bytes of await gains()) expect(bytes).toBeGreaterThan(112 * MIB);
  });

  test("don't make a job the watcher's first choice", async () => {
    const [giver, holder] = [await startGiver(), await startHolder(48)];
    const watcher = await startWatcher(sandbox(), '-p', `${giver.pid},${holder.pid}`, '--budget', '150M');
    expect(await watcher.until('dump')).toMatchObject({ pid: holder.pid });
  });

  test("don't make a job worth a dump until they are used again", async () => {
    const [giver, holder] = [await startGiver(), await startHolder(48)];
    const flags = ['--idle-for', '0.5s', '--min-size', '40M'];
    const watcher = await startWatcher(sandbox(), '-p', `${giver.pid},${holder.pid}`, ...flags);
    await watcher.until('dumped', holder.pid);
    expect(watcher.all('dump', giver.pid)).toEqual([]);
    await giver.ask();
    await watcher.until('dumped', giver.pid);
  });
});
