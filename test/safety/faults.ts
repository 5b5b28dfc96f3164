// Whatever happens to dumptop, the process runs, or one restore makes it run.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';

type Facts = Awaited<ReturnType<typeof gather>>;

const LEAVES_NOTHING = 'dumptop images --prune > /dev/null; fact left "$(ls "$DUMPTOP_DIR")"';

/** `strace` can only inject what a thread's Nth call does, so each kind of call is stepped through in turn. */
export interface Steps {
  readonly dump: readonly string[];
  readonly restore: readonly string[];
}

function expectAllRecovered(facts: Facts, atLeast: number) {
  const answers = facts('answer');
  expect(answers.length).toBeGreaterThanOrEqual(atLeast);
  const outcomes = facts('recovery').map((recovery, at) => `${facts('fault')[at]}: ${recovery}, ${answers[at]}`);
  expect(outcomes.filter((outcome) => !/: (restored|running), whole$/.test(outcome))).toEqual([]);
  expect(facts('left')).toEqual(['']);
  const restored = facts('recovery').filter((recovery) => recovery === 'restored').length;
  console.info(`${expect.getState().currentTestName}: ${answers.length} faults, ${restored} needed a restore`);
}

export function testEveryStep(bench: Bench, steps: Steps, signals: readonly string[]) {
  for (const signal of signals) {
    for (const command of ['dump', 'restore'] as const) {
      test(
        `SIG${signal} at each step of a ${command}`,
        async () => {
          const facts = await gather(
            bench,
            `begin ${programPath('holder')} 5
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

export function testRandomMoments(bench: Bench, count: number) {
  test(
    `${count} signals at seeded random moments`,
    async () => {
      const moment = fc.tuple(
        fc.constantFrom('dump', 'restore'),
        fc.constantFrom('KILL', 'KILL', 'INT', 'HUP'),
        fc.integer({ min: 0, max: 1000 }),
      );
      const moments = fc.sample(moment, { seed: 2002, numRuns: count, unbiased: true });
      // Moments are thousandths of the time from a command's first progress line to its end, measured first.
      const facts = await gather(
        bench,
        `begin ${programPath('holder')} 24
        mkfifo progress
        launch() {
          env --default-signal "\${dumptop_argv[@]}" $1 $pid --progress json > /dev/null 2> progress &
          victim=$!
          exec {lines}< progress
          read -r -u $lines _ || true
          began=\${EPOCHREALTIME/./}
        }
        land() { { wait $victim || true; } 2> /dev/null; exec {lines}<&-; }
        declare -A span
        for command in dump restore; do launch $command; land; span[$command]=$((\${EPOCHREALTIME/./} - began)); done
        for moment in ${moments.map((each) => each.join(',')).join(' ')}; do
          IFS=, read -r command signal share <<< $moment
          if [[ $command == restore ]]; then dumptop dump $pid > /dev/null; fi
          launch $command
          sleep $((span[$command] * share / 1000))e-6
          kill -$signal $victim 2> /dev/null || true
          land
          fact fault $moment
          recover
        done
        ${LEAVES_NOTHING}`,
      );
      expectAllRecovered(facts, count);
    },
    LIMIT_MS,
  );
}

export function testFailingPlaces(bench: Bench) {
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
  untouched('a disk that turns out full at the sync', 'tampered fdatasync:error=ENOSPC dump $pid', 6, /no space left/);
  untouched(
    'a file size limit',
    'code=0; (ulimit -f 4096; dumptop dump $pid) 2> dumptop.log || code=$?',
    6,
    /too large/,
  );
  untouched('a command that fails after its last byte', piped('cat > image; exit 3'), 1, /exit code 3/);
  untouched('a command that fails inside a pipeline', piped('(cat; exit 3) | cat > image'), 1, /exit code 3/);
  untouched('a command that stops reading early', piped('head -c 100000 > image'), 1, /without reading the whole/);
  untouched('a command that is killed', piped('head -c 1 > image; kill -KILL $$'), 1, /killed by SIGKILL/);
}
