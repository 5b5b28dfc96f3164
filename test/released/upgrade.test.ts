// Someone upgrades dumptop while a process is dumped, and has not yet reloaded the module.
import { beforeAll, describe, expect, test } from 'vitest';
import { quote } from '../guest/guest.ts';
import { buildModule } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest, useGuest } from '../guest/use.ts';
import { type Bench, gather, HOST, LIMIT_MS, programPath } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { lacks } from '../support/needs.ts';
import { buildRelease, FIRST, THIRD } from './build.ts';

/** Runs each pair of a dump and a restore on one process. `released` is the release, and `dumptop` is today's. */
async function expectRoundTrips(
  bench: Bench,
  trips: ReadonlyArray<readonly [dump: string, restore: string]>,
  release = FIRST,
) {
  const steps = trips.map(
    ([dump, restore]) => `${dump}
      fact dumped $(resident $pid)
      fact listed "$(dumptop images --json)"
      ${restore}
      ask; rm -f image`,
  );
  const facts = await gather(
    bench,
    `released() { ${(await buildRelease(release)).command} "$@"; }
    begin ${programPath('holder')} 8
    fact pid $pid
    ${steps.join('\n')}
    fact left "$(find "$DUMPTOP_DIR" -name '*.dump' -o -name '*.json')"`,
  );
  const pid = Number(facts('pid')[0]);
  const dumped = expect.objectContaining({ pid, name: 'holder', engine: bench.engine, state: 'dumped' });
  expect(facts('dumped').map((kib) => Number(kib) < 1024)).toEqual(trips.map(() => true));
  expect(facts('listed').map((json) => JSON.parse(json))).toEqual(trips.map(() => expect.arrayContaining([dumped])));
  expect([facts('answer'), facts('left')]).toEqual([trips.map(() => 'whole'), ['']]);
}

const BY_STORE = ['released dump $pid', 'dumptop restore $pid'] as const;
const BY_FILE = ['released dump $pid -o image --compress zstd', 'dumptop restore $pid -i image'] as const;

describe.skipIf(lacks('the release', 'git', 'gcc', 'strace', 'ptrace'))('with ptrace', { timeout: LIMIT_MS }, () => {
  test.each([FIRST, THIRD])("today's dumptop restores what %s dumped, by the store and by file", (release) =>
    expectRoundTrips(
      HOST,
      [
        BY_STORE,
        BY_FILE,
        ['released dump $pid -o image --compress none', 'dumptop restore --all'],
        ['released dump $pid -o image; rm "$DUMPTOP_DIR"/*.json', 'dumptop restore $pid -i image'],
        ['released dump $pid; dumptop images --prune', 'dumptop restore $pid'],
        ['released dump $pid --pipe "gzip > image"', 'dumptop restore $pid --pipe "cat image"'],
      ],
      release,
    ),
  );

  test('an image that was written in segments is still one that the release restores', async () => {
    const facts = await gather(
      HOST,
      `begin ${programPath('holder')} 40
      for compression in none zstd; do
        dumptop dump $pid --compress $compression; ${(await buildRelease()).command} restore $pid; ask
      done`,
    );
    expect(facts('answer')).toEqual(['whole', 'whole']);
  });

  test.each([FIRST, THIRD])("today's dumptop finishes a restore in which %s was killed", async (release) => {
    const { command } = await buildRelease(release);
    const facts = await gather(
      HOST,
      `begin ${programPath('holder')} 8
      dumptop_argv=(${command})
      for call in process_vm_writev:when=1 pwrite64@process:when=2; do
        ${command} dump $pid
        tampered $call:signal=KILL restore $pid
        recover
      done`,
    );
    expect([facts('recovery'), facts('answer')]).toEqual([Array(2).fill('restored'), Array(2).fill('whole')]);
  });
});

describe.skipIf(lacksGuest('git'))('with the module', { timeout: LIMIT_MS }, () => {
  const guest = useGuest({ memoryMiB: 512 });
  const bench = guestBench(guest, 'module');
  const modules = { released: '', third: '', today: '' };
  beforeAll(async () => {
    modules.released = await buildModule(guest.kernel, (await buildRelease()).moduleSource);
    modules.third = await buildModule(guest.kernel, (await buildRelease(THIRD)).moduleSource);
    modules.today = await buildModule(guest.kernel);
  }, FIRST_BOOT_MS);
  const load = (path: string) =>
    guest.sh(`if [ -e /proc/dumps ]; then umount /proc/dump; busybox rmmod dump; fi
      busybox insmod ${quote(path)}; mount -t dumpfs dumpfs /proc/dump`);

  test("today's dumptop restores and dumps through the released module", async () => {
    await load(modules.released);
    await expectRoundTrips(bench, [
      BY_STORE,
      BY_FILE,
      ['cat /proc/dump/$pid > image', 'dumptop restore $pid -i image'],
      ['dumptop dump $pid', 'dumptop restore $pid'],
    ]);
    const facts = await gather(
      bench,
      `begin ${programPath('holder')} 8
      fact report "$(dumptop dump $pid --free 2M --json)"; dumptop restore $pid; ask`,
    );
    expect([JSON.parse(facts('report')[0])[0].engine, facts('answer')]).toEqual(['ptrace', ['whole']]);
  });

  test("today's dumptop adds to a partial dump by the third release and its module, and restores it", async () => {
    await load(modules.third);
    await expectRoundTrips(bench, [['released dump $pid --free 2M; dumptop dump $pid', 'dumptop restore $pid']], THIRD);
  });

  test("the released dumptop works with today's module", async () => {
    await load(modules.today);
    await expectRoundTrips(bench, [['released dump $pid', 'released restore $pid']]);
  });
});
