// dumptop itself on top of the module.
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { KERNELS } from '../guest/kernel.ts';
import { FIRST_BOOT_MS, lacksGuest } from '../guest/use.ts';
import { gather, programPath } from '../safety/bench.ts';
import { guestBench } from '../safety/guest-bench.ts';
import { Lab } from './lab.ts';

describe.skipIf(lacksGuest('tmux', 'zstd')).each(KERNELS)('dumptop with the module on Linux %s', (kernel) => {
  const lab = new Lab();
  // With fixed addresses, the only page of its stack that a fork has written is the one with its arguments.
  beforeAll(() => lab.boot({ kernel, bootArguments: 'norandmaps' }), FIRST_BOOT_MS);
  afterAll(() => lab.stop());
  afterEach(() => lab.tidy());

  const start = (kind: string) => lab.sh(`subject ${kind}`);
  const json = async (words: string) => JSON.parse(await lab.sh(`dumptop ${words} --json`));
  const ask = (pid: string) => lab.lines(`state ${pid}; ask ${pid}`);
  const expectDumped = async (pid: string) => {
    const [state, rssKiB] = await lab.lines(`state ${pid}; rss ${pid}`);
    expect(state).toBe('dumped');
    // Its arguments, and the vdso, where dumptop has looked for the ptrace engine's note: two pages each at most.
    expect(Number(rssKiB)).toBeLessThanOrEqual((4 * lab.pageBytes) / 1024);
  };
  const RUNNING = ['free', 'whole'];

  test.each(['assorted', 'forked'])('both engines give the same table for a subject that is %s', async (kind) => {
    const pid = await start(kind);
    await lab.lines(`is whole ask ${pid}; dump ${pid}; restore ${pid}`);
    await lab.sh(`dumptop dump ${pid} --engine ptrace --compress none -o ptrace.dump`);
    const byModule = await json(`inspect ${pid}.dump`);
    const byPtrace = await json('inspect ptrace.dump');
    const identity = ({ pid, name, uid, host, bootId, startTicks }: typeof byModule) =>
      [pid, name, uid, host, bootId, startTicks].join();
    const table = ({ areas }: typeof byModule) => areas.map((area: object) => ({ ...area, savedBytes: 0 }));
    expect([byModule.engine, byPtrace.engine]).toEqual(['module', 'ptrace']);
    expect(identity(byModule)).toBe(identity(byPtrace));
    expect(table(byModule)).toEqual(table(byPtrace));
    // Only the ptrace engine leaves a thread's rseq page in place.
    expect(Math.abs(byModule.savedBytes - byPtrace.savedBytes)).toBeLessThanOrEqual(2 * lab.pageBytes);
    const reasons = new Set(byModule.areas.map((area: { reason: string }) => area.reason));
    const expected =
      kind === 'forked' ? ['shared-with-relative'] : ['device', 'hugetlb', 'locked', 'shared-memory', 'removable-file'];
    expect([...reasons]).toEqual(expect.arrayContaining(['kernel', ...expected]));
  });

  test('dump and restore use the module by themselves', async () => {
    const pid = await start('waiters 8');
    const [dumped] = await json(`dump ${pid} --compress zstd`);
    expect(dumped).toMatchObject({ engine: 'module', compression: 'zstd' });
    await expectDumped(pid);
    expect(await json(`restore ${pid}`)).toMatchObject([{ engine: 'module', id: dumped.id }]);
    expect(await ask(pid)).toEqual(RUNNING);
  });

  // The rest tests TypeScript, which is the same on both kernels.
  if (kernel !== KERNELS.at(-1)) return;

  test('a process dumped by cat shows as dumped, and only its whole image restores it', async () => {
    const pid = await start('plain');
    await lab.lines(`dump ${pid}; head -c -1 ${pid}.dump > short; cat ${pid}.dump - <<< resume > long
      cp ${pid}.dump damaged; echo flaw | dd of=damaged bs=1 seek=3000000 conv=notrunc`);
    expect(await json('images')).toContainEqual(
      expect.objectContaining({ pid: Number(pid), engine: 'module', state: 'dumped' }),
    );
    for (const [file, why] of Object.entries({ short: 'cut short', long: 'follows its end', damaged: 'damaged' })) {
      const { exitCode, stderr } = await lab.run(`dumptop restore ${pid} -i ${file}`);
      expect([exitCode, stderr]).toEqual([7, expect.stringContaining(why)]);
      await expectDumped(pid);
    }
    await lab.sh(`dumptop restore ${pid} -i ${pid}.dump`);
    expect(await ask(pid)).toEqual(RUNNING);
  });

  test('killed half way, dumptop leaves it running; and cat restores what dumptop dumped', async () => {
    const pid = await start('plain 16');
    await lab.lines(`dumptop dump ${pid} --compress none --pipe 'echo $$ > pipe; exec sleep 1000' &
      eventually test -s pipe; is held state ${pid}; kill -9 $! $(<pipe); wait`);
    expect(await ask(pid)).toEqual(RUNNING);
    await lab.sh(`dumptop dump ${pid} --compress zstd -o image; zstd -d < image > /proc/dump/${pid}`);
    expect(await ask(pid)).toEqual(RUNNING);
  });

  test('d and r on the screen go through the module', async () => {
    const pid = await start('plain 16');
    const tmux = 'tmux -S /run/screen';
    const shows = (text: string) =>
      expect.poll(() => lab.sh(`${tmux} capture-pane -p`), { timeout: 200_000, interval: 1000 }).toContain(text);
    await lab.sh(`${tmux} new-session -d -x 120 -y 30 dumptop -p ${pid} -d 5`);
    onTestFinished(async () => void (await lab.run(`${tmux} kill-server`)));
    await shows('engine module');
    await shows('subject plain 16');
    await lab.sh(`${tmux} send-keys d`);
    await shows('Frees');
    await lab.sh(`${tmux} send-keys y`);
    await shows(`Dumped ${pid} (subject)`);
    await expectDumped(pid);
    await lab.sh(`${tmux} send-keys r`);
    await shows(`Restored ${pid} (subject)`);
    expect(await ask(pid)).toEqual(RUNNING);
  }, 600_000);

  test('a process whose io_uring waits in a poll is left to ptrace', async () => {
    const facts = await gather(
      guestBench(lab, 'module'),
      `begin ${programPath('hard-rings')} poll-and-timeout
      fact report "$(dumptop dump $pid --json)"; dumptop restore $pid; ask`,
    );
    expect([JSON.parse(facts('report')[0])[0].engine, facts('answer')]).toEqual(['ptrace', ['whole']]);
  }, 600_000);

  test("the module's refusal becomes a sentence", async () => {
    const pid = await start('cloned');
    const { exitCode, stderr } = await lab.run(`dumptop dump ${pid}`);
    expect([exitCode, stderr]).toEqual([4, expect.stringContaining('shares its address space')]);
    expect(await ask(pid)).toEqual(RUNNING);
  });
});
