// Mounts whose server is stopped, has ended, or is the process being dumped.
import { expect, test } from 'vitest';
import { type Bench, gather, programPath } from './bench.ts';

/** `serve [helped]` mounts `m`, with $server behind it. */
const serving = () => `
  serve() {
    setsid ${programPath('fuse-server')} m "$@" > server.log 2>&1 < /dev/null & server=$!
    trap 'kill -KILL -- -$server \${pid:+-$pid} $other 2> /dev/null || true' EXIT
    eventually grep -qs ready server.log
  }`;

/** Runs a script after the driver, in a mount namespace of its own. */
export function gatherApart(bench: Bench, script: string) {
  return gather(
    bench,
    `{ declare -f; declare -p engine dumptop_argv patience; cat; } > apart.sh << 'END'\n${serving()}\n${script}\nEND
    unshare --mount bash -e apart.sh`,
  );
}

const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

export function testSilentMounts(bench: Bench) {
  const withHolder = (script: string) => gatherApart(bench, `begin ${programPath('holder')} 8\n${script}`);

  test('an image on a mount that hangs, and then dies, is unreachable and holds up no other', async () => {
    const facts = await withHolder(`
      sleep 1000 > /dev/null 2>&1 & other=$!; serve
      dumptop dump $other -o m/f; dumptop restore $other; dumptop dump $other -o m/g
      for signal in STOP KILL; do
        dumptop dump $pid; kill -$signal $server
        fact images "$(dumptop images --json)"; fact pruned "$(dumptop images --prune --json)"
        fact list "$(dumptop list -p $other)"
        attempt dumptop restore --all; ask
        [[ $signal == STOP ]] || break
        attempt dumptop dump $pid -o m/h
        launch restore $other --force; eventually grep -q . /proc/$victim/task/$victim/children
        kill -INT $victim; land; fact code $code
      done
      fact other $other`);
    for (const text of facts('images')) {
      expect(JSON.parse(text).filter(({ place }) => place !== 'unknown')).toMatchObject([
        { pid: Number(facts('other')[0]), state: 'dumped', unreachable: true, missing: false },
        { state: 'dumped', unreachable: false },
      ]);
    }
    expect(facts('list')).toEqual(matching(/\[unreachable image/, /\[unreachable image/));
    expect(facts('attempt')).toEqual(
      matching(/^1 .*m\/g is unreachable.*still dumped/, /^1 .*is unreachable.*untouched/, /^1 .*m\/g is unreachable/),
    );
    expect([facts('pruned'), facts('code'), facts('answer')]).toEqual([['[]', '[]'], ['130'], ['whole', 'whole']]);
  });

  test('a restore whose server stops answering halfway can be cancelled', async () => {
    const facts = await withHolder(`
      serve; dumptop dump $pid --pipe 'tee spare' -o m/f; : > deaf
      launch restore $pid; eventually grep -q swallowed server.log
      kill -INT $victim; land; fact code $code
      recover -i spare`);
    expect([facts('code'), facts('recovery'), facts('answer')]).toEqual([['130'], ['restored'], ['whole']]);
  });

  test('a FUSE server is not dumped to its own mount, by any road, and is dumped to any other', async () => {
    const facts = await withHolder(`
      serve; ln -s m link; mkdir upper work over; mount -t overlay -o lowerdir=$PWD/m,upperdir=$PWD/upper,workdir=$PWD/work none over
      redirected() { dumptop "$@" > m/redirected; }
      attempt dumptop dump $pid $server --together --force -o link
      attempt dumptop dump $server -o over/f
      attempt redirected dump $server -o -
      DUMPTOP_DIR=$PWD/m attempt dumptop dump $server -o f
      launch dump $server --pipe ': > began; cat > m/f'; eventually test -e began
      kill -INT $victim; land; fact code $code
      dumptop dump $server; dumptop restore $server
      echo whole > m/last; fact answer "$(< m/last)"; ask`);
    expect(facts('attempt')).toEqual(Array(4).fill(expect.stringMatching(/^4 .*serves? .*\/m, .*untouched/)));
    expect([facts('code'), facts('answer')]).toEqual([['130'], ['whole', 'whole']]);
  });

  test("nor is a process that the mount's server needs", async () => {
    const facts = await gatherApart(
      bench,
      `serve helped; attempt dumptop dump $(< helper) -o m/f
      echo whole > m/last; fact answer "$(< m/last)"`,
    );
    expect([facts('attempt'), facts('answer')]).toEqual([matching(/^4 .*does not answer while/), ['whole']]);
  });
}
