// Disks and commands that fail, or never end.
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';

export function testFailingPlaces(bench: Bench, isBrief: boolean) {
  const untouched = (about: string, line: string, exitCode: number, cause: RegExp) =>
    test(
      `${about} leaves the process running`,
      async () => {
        const facts = await gather(
          bench,
          `begin ${programPath('holder')} 8
          ${line}
          fact code $code; fact said "$(< dumptop.log)"
          ask; fact left "$(ls "$DUMPTOP_DIR")"`,
        );
        expect(facts('said')[0]).toMatch(cause);
        expect(facts('said')[0]).toContain('The process is running and untouched.');
        expect([facts('code'), facts('answer'), facts('left')]).toEqual([[String(exitCode)], ['whole'], ['']]);
      },
      LIMIT_MS,
    );
  const piped = (command: string) => `code=0; dumptop dump $pid --pipe '${command}' 2> dumptop.log || code=$?`;

  untouched('an I/O error at the sync', 'tampered fdatasync:error=EIO dump $pid', 1, /i\/o error/);
  untouched(
    "an I/O error at the folder's sync",
    `code=0; strace -f -o strace.log -P "$DUMPTOP_DIR" -e inject=fsync:error=EIO "\${dumptop_argv[@]}" dump $pid 2> dumptop.log || code=$?`,
    1,
    /i\/o error/,
  );
  untouched(
    'a file size limit',
    'code=0; (ulimit -f 4096; dumptop dump $pid) 2> dumptop.log || code=$?',
    6,
    /too large/,
  );
  untouched('a command that fails after its last byte', piped('cat > image; exit 3'), 1, /exit code 3/);
  untouched('a command that stops reading early', piped('head -c 100000 > image'), 1, /without reading the whole/);

  // An engine can't tell these from the failures above, which come at the same steps.
  if (isBrief) return;
  untouched('a disk that turns out full at the sync', 'tampered fdatasync:error=ENOSPC dump $pid', 6, /no space left/);
  untouched('a command that fails inside a pipeline', piped('(cat; exit 3) | cat > image'), 1, /exit code 3/);
  untouched('a command that is killed', piped('head -c 1 > image; kill -KILL $$'), 1, /killed by SIGKILL/);
  untouched(
    'a command that leaves only the last byte unread',
    `dumptop dump $pid -o image --compress none > /dev/null; dumptop restore $pid > /dev/null
    export short=$(($(stat -c %s image) - 1))
    ${piped('dd bs=$short count=1 iflag=fullblock status=none of=image')}`,
    1,
    /without reading the whole image/,
  );
}

export function testStuckPlaces(bench: Bench) {
  const run = (script: string) => gather(bench, `begin ${programPath('holder')} 64\n${script}`);

  test('a read error during a restore leaves the process dumped, small, and restorable', async () => {
    const facts = await run(`
      dumptop dump $pid -o image --compress none
      code=0
      strace -f -o strace.log -P "$PWD/image" -e inject=pread64:error=EIO:when=4 "\${dumptop_argv[@]}" restore $pid 2> said || code=$?
      fact code $code; fact said "$(< said)"; fact dumped $(resident $pid)
      recover`);
    expect(facts('said')[0]).toMatch(/i\/o error\. The process is still dumped\./);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['1'], ['restored'], ['whole']]);
  });

  test('a restore stuck on its command can be cancelled, and gives the memory back', async () => {
    const facts = await run(`
      dumptop dump $pid -o image --compress none
      launch restore $pid --pipe 'head -c 32M image; exec sleep 1000'
      eventually eval '(($(resident $pid) > 16 * 1024))'
      kill -INT $victim; land; fact code $code; fact dumped $(resident $pid)
      recover`);
    expect(Number(facts('dumped')[0])).toBeLessThan(1024);
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['130'], ['restored'], ['whole']]);
  });

  test('a dump stuck on its command can be cancelled, which ends the command', async () => {
    const facts = await run(`
      launch dump $pid --pipe 'sleep 1000 & echo $! > began; wait'
      eventually test -s began
      kill -INT $victim; land; fact code $code
      eventually has_ended $(< began)
      ask`);
    expect([facts('code'), facts('answer')]).toEqual([['130'], ['whole']]);
  });
}

export function testChangedFiles(bench: Bench) {
  // The command passes the image on, and does the harm when half of it is in the file.
  const harmed = (harm: string) =>
    `--pipe 'dd bs=1M count=8 iflag=fullblock status=none; until (($(stat -c %s f) >= 4 << 20)); do sleep 0.05; done; ${harm}; cat'`;

  test('a file that another writer cuts or overwrites is no image, although it ends up the right size', async () => {
    const facts = await gather(
      bench,
      `begin ${programPath('holder')} 16
      redirected() { dumptop "$@" > f; }
      attempt redirected dump $pid -o - ${harmed(': > f')}; rm f
      attempt dumptop dump $pid -o f ${harmed('truncate -s 3000001 f')}
      attempt dumptop dump $pid -o f ${harmed('head -c 4M /dev/urandom | dd of=f conv=notrunc status=none')}
      ask`,
    );
    expect(facts('attempt')).toEqual(Array(3).fill(expect.stringMatching(/^1 .*changed while.*running and untouched/)));
    expect(facts('answer')).toEqual(['whole']);
  });

  test('an image that is cut while the next of its group is written frees nothing', async () => {
    const facts = await gather(
      bench,
      `begin ${programPath('holder')} 8
      sleep 1000 > /dev/null 2>&1 & other=$!; mkdir out
      attempt dumptop dump $pid $other --together -o out --pipe "[ \\$DUMPTOP_PID = $pid ] || truncate -s 0 out/$pid-*; cat"
      kill -KILL $other; ask`,
    );
    expect([facts('attempt'), facts('answer')]).toEqual([[expect.stringMatching(/^1 .*changed while/)], ['whole']]);
  });

  test('a dump that has written nothing yet, and has no record, loses its file to no other dumptop', async () => {
    const facts = await gather(
      bench,
      `begin ${programPath('holder')} 8
      sleep 1000 > /dev/null 2>&1 & other=$!
      launch dump $pid -o "$DUMPTOP_DIR" --pipe ': > began; until [ -e go ]; do sleep 0.05; done; cat'
      eventually test -e began; rm "$DUMPTOP_DIR"/*.json
      dumptop images --prune; attempt dumptop dump $other --force -o "$DUMPTOP_DIR"/*.dump
      : > go; land; fact code $code
      kill -KILL $other; recover`,
    );
    expect(facts('attempt')).toEqual([expect.stringMatching(/^4 .*is the image of a process/)]);
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['0'], ['restored'], ['whole']]);
  });
}
