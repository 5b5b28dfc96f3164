// Whenever a signal reaches dumptop, the process runs, or one restore makes it run.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';

type Facts = Awaited<ReturnType<typeof gather>>;

const LEAVES_NOTHING = 'dumptop images --prune > /dev/null; fact left "$(ls "$DUMPTOP_DIR")"';

/**
 * `strace` can only inject what a thread's Nth call does, so each kind of call is stepped through in turn.
 * `@process` counts only the calls on the process's own file: /proc/PID/mem, or /proc/dump/PID.
 */
const STEPS = {
  ptrace: {
    dump: ['ptrace', 'pwrite64@process', 'process_vm_readv', 'pwrite64', 'fdatasync', 'rename'],
    restore: ['ptrace', 'pwrite64@process', 'process_vm_writev', 'unlink'],
  },
  module: {
    dump: ['write@process', 'read@process', 'close@process', 'pwrite64', 'fdatasync', 'rename'],
    restore: ['write@process', 'close@process', 'unlink'],
  },
} as const;
const MOMENTS_A_TEST = 100;

function expectAllRecovered(facts: Facts, atLeast: number) {
  const answers = facts('answer');
  expect(answers.length).toBeGreaterThanOrEqual(atLeast);
  const outcomes = facts('recovery').map((recovery, at) => `${facts('fault')[at]}: ${recovery}, ${answers[at]}`);
  expect(outcomes.filter((outcome) => !/: (restored|running), whole$/.test(outcome))).toEqual([]);
  expect(facts('left')).toEqual(['']);
  const restored = facts('recovery').filter((recovery) => recovery === 'restored').length;
  console.info(`${expect.getState().currentTestName}: ${answers.length} faults, ${restored} needed a restore`);
}

export function testEveryStep(bench: Bench, signals: readonly string[]) {
  const steps = STEPS[bench.engine];
  for (const signal of signals) {
    for (const command of ['dump', 'restore'] as const) {
      test(
        `SIG${signal} at each step of a ${command}`,
        async () => {
          const facts = await gather(
            bench,
            `begin ${programPath('holder')} 5
            # With one thread in the pool, its Nth call is the Nth of all.
            export UV_THREADPOOL_SIZE=1
            for call in ${steps[command].join(' ')}; do
              for ((step = 1; ; step++)); do
                ${command === 'restore' ? 'dumptop dump $pid > /dev/null' : ''}
                tampered $call:signal=${signal}:when=$step ${command} $pid && hit=yes || hit=
                fact fault "$call $step"
                recover
                [[ $hit ]] || break
                fact hit $call
              done
            done
            ${LEAVES_NOTHING}`,
          );
          expect([...new Set(facts('hit'))]).toEqual(steps[command]);
          expectAllRecovered(facts, 2 * steps[command].length);
        },
        LIMIT_MS,
      );
    }
  }
}

/** `stride` thins out rows of equal calls, such as the detaching of each thread. */
export function testLastSteps(bench: Bench, threads: number, stride: number) {
  test(
    `SIGKILL at each step from the release of the last of ${threads} threads to the exit`,
    async () => {
      const facts = await gather(
        bench,
        `begin ${programPath('team')} ${threads}
        for ((step = 1; ; step++)); do
          dumptop dump $pid > /dev/null
          call=$(${programPath('kill-after-release')} ${threads} $step ${stride} "\${dumptop_argv[@]}" restore $pid)
          fact fault $call
          recover
          [[ $call != exit_group && $call != none ]] || break
        done
        ${LEAVES_NOTHING}`,
      );
      const release = bench.engine === 'module' ? 'resume .*' : 'set-mask set-registers .*pwrite64 .*detach .*';
      expect(facts('fault').join(' ')).toMatch(RegExp(`^${release}unlink.* write.* exit_group$`));
      expectAllRecovered(facts, facts('fault').length);
    },
    LIMIT_MS,
  );
}

export function testRandomMoments(bench: Bench, count: number) {
  const moment = fc.tuple(
    fc.constantFrom('dump', 'restore'),
    fc.constantFrom('KILL', 'KILL', 'INT', 'HUP'),
    fc.integer({ min: 0, max: 1000 }),
  );
  const moments = fc.sample(moment, { seed: 2002, numRuns: count, unbiased: true });
  for (let first = 0; first < count; first += MOMENTS_A_TEST) {
    testMoments(bench, first, moments.slice(first, first + MOMENTS_A_TEST));
  }
}

function testMoments(bench: Bench, first: number, moments: ReadonlyArray<readonly [string, string, number]>) {
  test(
    `signals at seeded random moments ${first + 1} to ${first + moments.length}`,
    async () => {
      // Moments are thousandths of the time from a command's first progress line to its end, measured first.
      const facts = await gather(
        bench,
        `begin ${programPath('holder')} ${bench.engine === 'module' ? 6 : 24}
        mkfifo progress
        set_off() {
          env --default-signal "\${dumptop_argv[@]}" "$@" $pid --progress json > /dev/null 2> progress &
          victim=$!
          exec {lines}< progress
          read -r -u $lines _ || true
          began=\${EPOCHREALTIME/./}
        }
        finish() { land; exec {lines}<&-; }
        declare -A span
        for command in dump restore dump restore; do set_off $command; finish; span[$command]=$((\${EPOCHREALTIME/./} - began)); done
        for moment in ${moments.map((each) => each.join(',')).join(' ')}; do
          IFS=, read -r command signal share <<< $moment
          image=()
          if [[ $command == restore ]]; then dump $pid image > /dev/null; image=(-i image); fi
          set_off $command "\${image[@]}"
          sleep $((span[$command] * share / 1000))e-6
          kill -$signal $victim 2> /dev/null || true
          finish
          fact fault $moment; fact code $code
          recover "\${image[@]}"
          rm -f image
        done
        ${LEAVES_NOTHING}`,
      );
      expect(facts('code'), 'some signals came before the end').toContainEqual(expect.stringMatching(/^1[23]\d$/));
      expectAllRecovered(facts, moments.length);
    },
    LIMIT_MS,
  );
}
