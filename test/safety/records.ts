// Records that are lost, and records that have outlived their process or their boot.
import { expect, test } from 'vitest';
import { type Bench, gather, programPath } from './bench.ts';

export function testRecords(bench: Bench) {
  const run = (script: string) =>
    gather(
      bench,
      `begin ${programPath('holder')} 8
      fact dump "$(dumptop dump $pid --json)"; record=$(echo "$DUMPTOP_DIR"/*.json)
      ${script}
      dumptop restore --all; ask`,
    );

  test.each([
    ['deleted', 'rm'],
    ['cut short', 'truncate -s 40'],
  ])('a process whose record is %s is still found and restored', async (_, harm) => {
    const facts = await run(`${harm} $record
      fact pruned "$(dumptop images --prune --json)"; fact images "$(dumptop images --json)"
      trap 'fact left "$(ls "$DUMPTOP_DIR")"; kill -KILL $pid' EXIT`);
    const [[{ pid, path, engine }], pruned, images] = ['dump', 'pruned', 'images'].map((name) =>
      JSON.parse(facts(name)[0]),
    );
    expect([engine, pruned]).toEqual([bench.engine, []]);
    expect(images).toContainEqual(expect.objectContaining({ pid, state: 'dumped', path }));
    expect([facts('answer'), facts('left')]).toEqual([['whole'], ['']]);
  });

  test("prune removes a reboot's leftovers, and nothing that another host or a live process may need", async () => {
    const facts = await run(`
      umask 077
      plant() {
        local id=$(printf "$1%.0s" {1..32})
        echo pages > "$DUMPTOP_DIR"/$1.dump
        sed -E -e 's/("id": )"[^"]*"/\\1"'$id'"/; s/("path": )"[^"]*"/\\1"'$1'.dump"/' -e "$2" $record > "$DUMPTOP_DIR"/$id.json
      }
      rebooted='s/("bootId": )"[^"]*"/\\1"${'f'.repeat(32)}"/'
      plant a "$rebooted"
      plant b "$rebooted"'; s/("host": )"[^"]*"/\\1"another-node"/'
      plant c 's/("pidNamespace": )[0-9]+/\\11/'
      fact pruned "$(dumptop images --prune --json)"; fact left "$(cd "$DUMPTOP_DIR"; ls ?.dump)"`);
    expect(JSON.parse(facts('pruned')[0])).toMatchObject([{ id: 'a'.repeat(32), state: 'orphaned' }]);
    expect([facts('left'), facts('answer')]).toEqual([['b.dump c.dump'], ['whole']]);
  });

  test('the image of a killed process is orphaned, and is never written into the next holder of its PID', async () => {
    const facts = await gather(
      bench,
      `export -f fact attempt; export engine
      unshare --pid --fork --mount-proc bash -ec '
        [[ $engine == ptrace ]] || mount -t dumpfs dumpfs /proc/dump
        spawn() { echo 499 > /proc/sys/kernel/ns_last_pid; sleep 1000 & until [[ $(< /proc/500/comm) == sleep ]]; do :; done; }
        spawn; "$@" dump 500 -o old; kill -KILL 500; wait 500 2> /dev/null || true
        spawn; fact images "$("$@" images --json)"
        attempt "$@" restore 500; attempt "$@" restore 500 -i old
        "$@" dump 500; attempt "$@" restore 500 -i old; attempt "$@" restore 500' bash "\${dumptop_argv[@]}"`,
    );
    expect(JSON.parse(facts('images')[0])).toMatchObject([{ pid: 500, state: 'orphaned', engine: bench.engine }]);
    const outcomes = [/^4 .*it is not dumped/, /^4 .*it is not dumped/, /^7 .*the image is of another process/, /^0 $/];
    expect(facts('attempt')).toEqual(outcomes.map((outcome) => expect.stringMatching(outcome)));
  });
}
