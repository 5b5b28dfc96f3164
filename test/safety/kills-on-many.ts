// SIGKILL at each step that changes a process, for a guest where dumptop takes many seconds to start. Each step has a
// process of its own, so that one dump can prepare them all and one restore can bring them all back.
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';

/** The steps that touch only files are the same on any CPU. `@process` is as in signals.ts. */
const CALLS = { ptrace: ['ptrace', 'pwrite64@process'], module: ['write@process'] } as const;
/** The module's last command of a segment frees it, so only a dump with two can be killed half way. */
const MIB = { ptrace: 1, module: 20 } as const;

const scriptOf = (bench: Bench, command: 'dump' | 'restore') => `
  export UV_THREADPOOL_SIZE=1
  pids=() steps=()
  trap 'kill -KILL \${pids[*]} 2> /dev/null || true' EXIT
  hold() {
    mkfifo in$1 out$1
    ${programPath('holder', bench)} ${MIB[bench.engine]} <> in$1 1<> out$1 & pid=$!
    pids+=($pid); read -r -t $patience < out$1
  }
  prepare() { ${command === 'restore' ? 'dumptop dump "$@" > /dev/null' : ':'}; }

  for call in ${CALLS[bench.engine].join(' ')}; do
    hold $call; prepare $pid
    tampered $call:error=EIO:when=65535 ${command} $pid || true
    # A kill at the next call stands for one that only reads.
    for step in $(grep "\${call%@*}(" strace.log | grep -n -v -E 'ptrace\\(PTRACE_(GET|PEEK)' | cut -d : -f 1); do
      steps+=($call:signal=KILL:when=$step)
    done
  done
  rehearsed=\${#pids[*]}
  for at in \${!steps[*]}; do hold $at; done
  prepare \${pids[*]:rehearsed}
  for at in \${!steps[*]}; do
    pid=\${pids[at + rehearsed]}
    if tampered \${steps[at]} ${command} $pid; then fact killed \${steps[at]}; else fact missed \${steps[at]}; fi
  done

  dumptop restore \${pids[*]} > restored 2> said || true
  fact restored $(grep -c ^Restored restored)
  fact complaint "$(grep -v 'it is not dumped' said)"
  for at in \${!steps[*]}; do
    echo 1<> in$at; answer=none; read -r -t $patience answer <> out$at || true
    fact outcome "\${steps[at]} $answer"
  done`;

export function testKillsOnMany(bench: Bench) {
  test.each(['dump', 'restore'] as const)(
    'SIGKILL at each step of a %s that changes the process',
    async (command) => {
      const facts = await gather(bench, scriptOf(bench, command));
      console.info(`${bench.engine}, ${command}: ${facts('killed').length} kills, ${facts('restored')} restored`);
      expect(facts('outcome').filter((outcome) => !outcome.endsWith(' whole'))).toEqual([]);
      expect([facts('missed'), facts('complaint')]).toEqual([[], ['']]);
      expect(facts('outcome').length).toBeGreaterThanOrEqual(bench.engine === 'ptrace' ? 10 : 3);
      expect(Number(facts('restored')[0])).toBeGreaterThan(CALLS[bench.engine].length);
    },
    LIMIT_MS,
  );
}
