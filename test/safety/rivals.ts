// Others who act on the process meanwhile: whoever kills it, its own exec, and another dumptop.
import { expect, test } from 'vitest';
import { type Bench, gather, programPath } from './bench.ts';

/** How the kernel's answers read while one thread takes over the PID of another. */
const DURING_EXEC = {
  // 142 is SIGALRM, by which dumptop leaves a deadlock with an exec: see Seizure.
  ptrace: /^142 |no such process|it has ended|it is a zombie|already traced by \d+ \(dumptop\)|forbids tracing it/,
  module: /No such process|No such file|Stale file handle/,
};
const TAKEN = /already traced by \d+ \(dumptop\)|another program is holding it|it is (already|not) dumped/;

export function testRivals(bench: Bench, execRounds: number) {
  test('a target killed during its dump or its restore is reported, and reaped', async () => {
    const facts = await gather(
      bench,
      `reap() { local code=0; { wait $pid || code=$?; } 2> /dev/null; fact ended $code; }
      begin ${programPath('holder')} 32
      attempt dumptop dump $pid --pipe 'kill -KILL $DUMPTOP_PID; cat > image'; reap
      fact left "$(ls "$DUMPTOP_DIR")"
      begin ${programPath('holder')} 32
      dumptop dump $pid -o second
      attempt dumptop restore $pid --pipe 'kill -KILL $DUMPTOP_PID; cat second'; reap`,
    );
    expect(facts('attempt')).toEqual(Array(2).fill(expect.stringMatching(/^3 .*(has ended|no such process)/)));
    expect([facts('ended'), facts('left')]).toEqual([['137', '137'], ['']]);
  });

  test('a target whose threads keep calling exec is dumped or refused, and never lost', async () => {
    const facts = await gather(
      bench,
      `begin bash -c 'echo ready; exec "$0"' ${programPath('execer')}
      ask
      for ((round = 0; round < ${execRounds}; round++)); do
        if dump $pid image > /dev/null 2> said; then fact dumped $round; restore $pid image > /dev/null
        else fact refusal "$? $(< said)"; fi
        rm -f image; ask
      done`,
    );
    expect(facts('answer')).toEqual(Array(1 + execRounds).fill('whole'));
    expect(facts('refusal').filter((said) => !DURING_EXEC[bench.engine].test(said))).toEqual([]);
    expect(facts('dumped').length).toBeGreaterThan(0);
    console.info(`${bench.engine}: ${facts('dumped').length} of ${execRounds} dumps got in between two execs`);
  });

  test('of several dumptops on one process, exactly one dumps and exactly one restores', async () => {
    const facts = await gather(
      bench,
      `begin ${programPath('holder')} 32
      for command in dump restore dump restore; do
        rivals=()
        for rival in 1 2 3; do launch $command $pid 2> said$rival; rivals+=($victim); done
        for victim in "\${rivals[@]}"; do land; echo $code; done > codes
        fact codes "$(sort codes)"
        for said in said?; do [[ ! -s $said ]] || fact refusal "$(< $said)"; done
      done
      ask; fact left "$(ls "$DUMPTOP_DIR")"`,
    );
    expect([facts('codes'), facts('answer'), facts('left')]).toEqual([Array(4).fill('0 4 4'), ['whole'], ['']]);
    expect(facts('refusal')).toEqual(Array(8).fill(expect.stringMatching(TAKEN)));
  });

  test('a restore of a family waits for another that has a member, and lets the workers run first', async () => {
    const facts = await gather(
      bench,
      `begin ${programPath('supervisor')} sleep signs
      dumptop dump --tree $pid --engine $engine --compress none --pipe 'cat > $DUMPTOP_PID' > /dev/null
      printf 1 > signs
      member=$(awk -v pid=$pid '$2 == "(supervisor)" { parent[$1] = $4 }
        END { for (one in parent) if (parent[parent[one]] == pid) print parent[one] }' <(cat /proc/[0-9]*/stat 2> /dev/null))
      launch restore $member --pipe 'touch begun; until [ -e go ]; do sleep 0.1; done; cat $DUMPTOP_PID'; first=$victim
      eventually test -e begun
      launch restore --tree $pid --pipe 'cat $DUMPTOP_PID' 2> said
      has_begun() { has_ended $victim || ls -l /proc/$victim/fd | grep -qE "/proc/(dump/$pid|$pid/mem)$"; }
      eventually has_begun; sleep 1; touch go
      land; fact code "$code $(< said)"; victim=$first; land; fact code "$code "
      read -r -t $patience -u $from answer; fact answer "$answer"`,
    );
    expect([facts('code'), facts('answer')]).toEqual([['0 ', '0 '], ['whole']]);
  });
}
