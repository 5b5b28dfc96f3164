// Records that are lost, and records that have outlived their process or their boot.
import { expect, test } from 'vitest';
import { type Bench, gather, programPath } from './bench.ts';

/** Each runs a command with another view of the machine, in namespaces of its own. */
const VIEWS = `
  echo ffffffff-ffff-4fff-bfff-ffffffffffff > boot_id
  after() { unshare --mount sh -ec "$1"'; exec "$@"' sh "\${@:2}"; }
  only_pids() { after 'mount -t proc -o subset=pid proc /proc' "$@"; }
  other_boot() { after 'mount --bind boot_id /proc/sys/kernel/random/boot_id' "$@"; }
  random_boot() { after 'cd /proc/sys/kernel/random; mount --bind uuid boot_id' "$@"; }
  no_holds() { after '[ ! -e /proc/dumps ] || mount --bind /dev/null /proc/dumps' "$@"; }
  other_pids() { unshare --pid --fork --mount-proc "$@"; }
  outer_proc() { unshare --pid --fork "$@"; }
  other_clock() { unshare --time --fork --boottime 100000 "$@"; }`;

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
      rebooted='s/("bootId": )"[^"]*"/\\1"${'f'.repeat(32)}"/; s/("createdMs": )[0-9]+/\\11000/'
      plant a "$rebooted"
      plant b "$rebooted"'; s/("host": )"[^"]*"/\\1"another-node"/'
      plant c 's/("pidNamespace": )[0-9]+/\\11/'
      # A twin that has been up since after this machine, and one that had the store on a share.
      plant d 's/("bootId": )"[^"]*"/\\1"${'f'.repeat(32)}"/'
      plant e "$rebooted"'; s/"localStore"/"other"/'
      plant f "$rebooted"'; s/("localStore": ")/\\1another-disk/'
      fact pruned "$(dumptop images --prune --json)"; fact left "$(cd "$DUMPTOP_DIR"; ls ?.dump)"
      attempt dumptop images --foreign $(basename $record .json)
      fact named "$(dumptop images --foreign ${'b'.repeat(32)},${'e'.repeat(32)} --json)"
      fact left "$(cd "$DUMPTOP_DIR"; ls ?.dump)"`);
    expect(JSON.parse(facts('pruned')[0])).toMatchObject([{ id: 'a'.repeat(32), state: 'orphaned' }]);
    expect(JSON.parse(facts('named')[0])).toMatchObject([{ state: 'foreign' }, { state: 'foreign' }]);
    expect(facts('attempt')).toEqual([expect.stringMatching(/^4 .*needs the image/)]);
    expect(facts('left')).toEqual(['b.dump c.dump d.dump e.dump f.dump', 'c.dump d.dump f.dump']);
    expect(facts('answer')).toEqual(['whole']);
  });

  test('a live process keeps its image, and is restored, whatever dumptop is shown of the machine', async () => {
    const facts = await gather(
      bench,
      `${VIEWS}
      begin ${programPath('holder')} 8
      dumptop dump $pid; record=$(echo "$DUMPTOP_DIR"/*.json)
      look() { for view; do fact pruned "$view $($view "\${dumptop_argv[@]}" images --prune --json)"; done; }
      look only_pids other_boot random_boot other_pids outer_proc other_clock no_holds
      sed -i 's/"localStore"/"other"/' $record; look only_pids other_boot
      rm $record; look only_pids other_boot other_clock
      fact images "$(other_boot "\${dumptop_argv[@]}" images --json)"
      other_boot "\${dumptop_argv[@]}" restore --all; ask
      for view in other_boot other_clock; do
        $view "\${dumptop_argv[@]}" dump $pid; look env
        dumptop restore --all; ask
      done
      fact left "$(ls "$DUMPTOP_DIR")"`,
    );
    expect(facts('pruned')).toEqual(Array(14).fill(expect.stringMatching(/ \[\]$/)));
    expect(JSON.parse(facts('images')[0])).toContainEqual(expect.objectContaining({ state: 'dumped', place: 'store' }));
    expect([facts('answer'), facts('left')]).toEqual([Array(3).fill('whole'), ['']]);
  });

  test('a process that is hidden keeps its image; once it is killed, a container prunes its own', async () => {
    const facts = await gather(
      bench,
      `${VIEWS}
      begin ${programPath('holder')} 8
      other_boot "\${dumptop_argv[@]}" dump $pid
      mkdir empty; : > nothing
      for cover in "empty /proc/$pid" "nothing /proc/$pid/mem" "nothing /proc/$pid/maps"; do
        fact pruned "$(after "mount --bind $cover" "\${dumptop_argv[@]}" images --prune --json)"
      done
      kill -KILL $pid; eventually has_ended $pid
      fact pruned "$(other_boot "\${dumptop_argv[@]}" images --prune --json)"`,
    );
    expect(facts('pruned').map((text) => JSON.parse(text))).toMatchObject([[], [], [], [{ state: 'orphaned' }]]);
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

/** The refusal comes before an engine is asked. */
export function testForcedFiles(bench: Bench) {
  test('--force replaces no file that a process elsewhere may need, or that may be such a file', async () => {
    const facts = await gather(
      bench,
      `${VIEWS}
      begin ${programPath('holder')} 8
      other_pids bash -ec 'sleep 1000 & sleep 0.5; DUMPTOP_DIR=$PWD/elsewhere "$@" dump $! -o theirs' bash "\${dumptop_argv[@]}"
      cp theirs damaged; printf x | dd of=damaged bs=1 seek=200 conv=notrunc status=none
      before=$(cksum theirs damaged)
      attempt dumptop dump $pid -o theirs --force; attempt dumptop dump $pid -o damaged --force
      [[ $(cksum theirs damaged) == "$before" ]]; ask`,
    );
    const causes = [/^4 .*in a container may need/, /^4 .*may be an image/];
    expect([facts('attempt'), facts('answer')]).toEqual([
      causes.map((cause) => expect.stringMatching(cause)),
      ['whole'],
    ]);
  });
}
