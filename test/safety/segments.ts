// Faults that come when some memory has been freed already.
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';

const LEFT = 'fact left "$(ls "$DUMPTOP_DIR")"';

export function testSegments(bench: Bench, isBrief: boolean) {
  // Three segments. With one thread in the pool, its Nth call is the Nth of all.
  const run = (script: string) =>
    gather(bench, `export UV_THREADPOOL_SIZE=1\nbegin ${programPath('holder')} 40\n${script}`);
  const mib = (facts, name: string) => facts(name).map((kib: string) => Math.round(Number(kib) / 1024));

  const failures = [
    ['a write', 'pwrite64:error=EIO:when=20', /i\/o error/, 1],
    ['a sync', 'fdatasync:error=EIO:when=2', /i\/o error/, 1],
    ['the last sync, on a full disk,', 'fdatasync:error=ENOSPC:when=3', /no space left/, 6],
    ['a dump, by Ctrl-C,', 'fdatasync:signal=INT:when=2', /cancelled/, 130],
  ] as const;
  test.each(isBrief ? failures.slice(0, 2) : failures)(
    'what was freed is put back when %s fails',
    async (_, injection, cause, exitCode) => {
      const facts = await run(`tampered ${injection} dump $pid --compress none --progress json
        fact code $code; fact said "$(< dumptop.log)"; ask; ${LEFT}`);
      expect(facts('said')[0]).toMatch(/"freedBytes":[1-9]\d{7}/);
      expect(facts('said')[0]).toMatch(RegExp(`${cause.source}.*The process is running and untouched`));
      expect([facts('code'), facts('answer'), facts('left')]).toEqual([[String(exitCode)], ['whole'], ['']]);
    },
    LIMIT_MS,
  );

  test(
    'a restore that fails frees again only what is in the image, and the end of that may be torn',
    async () => {
      const facts = await run(`
        for compression in none ${isBrief ? '' : 'zstd'}; do
          dumptop dump $pid --free 12M -o image --compress $compression > /dev/null
          head -c 9M image > bad; attempt dumptop restore $pid -i bad; fact dumped $(anonymous $pid)
          tampered pwrite64:signal=KILL:when=4 dump $pid
          head -c 5000 /dev/urandom >> image
          fact inspected "$(dumptop inspect image --json)"
          recover; rm image
        done`);
      for (const said of facts('attempt')) expect(said).toMatch(/^7 .*cut short.*still dumped/);
      for (const left of mib(facts, 'dumped')) expect(left).toBeGreaterThanOrEqual(26);
      for (const left of mib(facts, 'dumped')) expect(left).toBeLessThanOrEqual(28);
      for (const json of facts('inspected')) expect(JSON.parse(json)).toMatchObject({ partial: true, verified: true });
      expect(facts('answer')).toEqual(Array(isBrief ? 1 : 2).fill('whole'));
    },
    LIMIT_MS,
  );

  test(
    'a dump that was killed, or a further one that failed, is taken up by the next',
    async () => {
      const facts = await run(`
        tampered fdatasync:signal=KILL:when=2 dump $pid --compress none; fact dumped $(anonymous $pid)
        tampered fdatasync:error=EIO dump $pid; fact said "$(< dumptop.log)"; fact dumped $(anonymous $pid)
        dumptop dump $pid -o "$DUMPTOP_DIR" > /dev/null; fact dumped $(anonymous $pid)
        head -c 30M "$DUMPTOP_DIR"/*.dump > bad; attempt dumptop restore $pid -i bad; fact dumped $(anonymous $pid)
        recover; ${LEFT}`);
      const [killed, failed, ...rest] = mib(facts, 'dumped');
      expect(killed).toBeGreaterThanOrEqual(22);
      expect(killed).toBeLessThanOrEqual(24);
      expect([failed, ...rest]).toEqual([killed, 0, 0]);
      expect(facts('said')[0]).toMatch(/i\/o error\. It is dumped/);
      expect([facts('answer'), facts('left')]).toEqual([['whole'], ['']]);
    },
    LIMIT_MS,
  );

  test(
    'a further dump leaves alone an image that was unpacked, or whose record has a wrong figure',
    async () => {
      const facts = await run(`
        dumptop dump $pid -o image --free 8M --compress zstd > /dev/null; cp image good
        sed -i.good -E 's/"bytes": /&1/' "$DUMPTOP_DIR"/*.json; attempt dumptop dump $pid; cmp good image
        for record in "$DUMPTOP_DIR"/*.json; do mv $record.good $record; done
        zstd -d < good > image; attempt dumptop dump $pid; zstd -d < good | cmp - image
        cp good image; dumptop dump $pid > /dev/null; fact dumped $(anonymous $pid); recover`);
      expect(facts('attempt')).toEqual(Array(2).fill(expect.stringMatching(/^4 .*has been altered since/)));
      expect([mib(facts, 'dumped'), facts('answer')]).toEqual([[0], ['whole']]);
    },
    LIMIT_MS,
  );

  if (isBrief) return;

  /** Starts a dump to `image`, and stops it once a segment has been freed. */
  const HALF_WAY = `
    strace -f -o strace.log -e inject=fdatasync:signal=STOP:when=2 "\${dumptop_argv[@]}" dump $pid -o image --compress none 2> said & victim=$!
    eventually grep -qs 'stopped by SIGSTOP' strace.log
    go_on() { kill -CONT $(< /proc/$victim/task/$victim/children); land; fact attempt "$code $(< said)"; }`;

  test('an image that is removed half way still puts back what was freed', async () => {
    const facts = await run(`${HALF_WAY}
      fact dumped $(anonymous $pid); rm image; go_on; ask; ${LEFT}`);
    expect(mib(facts, 'dumped')[0]).toBeLessThanOrEqual(24);
    expect(facts('attempt')[0]).toMatch(/^1 .*removed or changed.*running and untouched/);
    expect([facts('answer'), facts('left')]).toEqual([['whole'], ['']]);
  });

  test('the room for the whole image is taken before the first page is freed, and the rest given back', async () => {
    const facts = await run(`${HALF_WAY}
      taken() { fact taken $(($(stat -c %b image) / 2)); }
      taken; go_on; recover; rm image
      dumptop dump $pid -o image --free 8M > /dev/null; taken; recover`);
    const [whole, part] = mib(facts, 'taken');
    expect(whole).toBeGreaterThanOrEqual(40);
    expect(part).toBeLessThanOrEqual(10);
    expect(facts('answer')).toEqual(['whole', 'whole']);
  });

  test('a dump does not add to a file that is no longer its image', async () => {
    const facts = await run(`
      dumptop dump $pid -o other --free 8M > /dev/null; recover
      dumptop dump $pid -o image --free 8M > /dev/null; mv image good
      attempt dumptop dump $pid
      cp other image; attempt dumptop dump $pid; cmp other image
      head -c 4M good > image; attempt dumptop dump $pid
      mv good image; attempt dumptop dump $pid -o elsewhere
      fact dumped $(anonymous $pid); recover`);
    const causes = [/no longer at/, /altered|no longer its image/, /no longer its image/, /only to its image/];
    expect(facts('attempt')).toEqual(causes.map((cause) => expect.stringMatching(cause)));
    expect(mib(facts, 'dumped')[0]).toBeGreaterThanOrEqual(30);
    expect(facts('answer')).toEqual(['whole', 'whole']);
  });

  test('those of a family that were freed are put back when a later one fails', async () => {
    const facts = await gather(
      bench,
      `export UV_THREADPOOL_SIZE=1
      begin ${programPath('family')} streaming 2 20 0 4
      for sync in 2 4 6; do
        tampered fdatasync:error=EIO:when=$sync dump --tree $pid; fact code $code; ask
      done; ${LEFT}`,
    );
    expect([facts('code'), facts('answer'), facts('left')]).toEqual([Array(3).fill('1'), Array(3).fill('whole'), ['']]);
  });
}
