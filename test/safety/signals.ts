// Whenever a signal reaches dumptop, the process runs, or one restore makes it run.
import { expect, test } from 'vitest';
import { type Bench, gather, LIMIT_MS, programPath } from './bench.ts';
import { type Moment, sampleMoments, strikeAt } from './moments.ts';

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
    segments: ['ptrace', 'pwrite64@process', 'pwrite64', 'fdatasync', 'rename', 'fallocate', 'ftruncate'],
  },
  module: {
    dump: ['write@process', 'read@process', 'close@process', 'pwrite64', 'fdatasync', 'rename'],
    restore: ['write@process', 'close@process', 'unlink'],
    segments: ['write@process', 'pwrite64', 'fdatasync', 'rename', 'fallocate', 'ftruncate'],
  },
} as const;
/** What comes before the command, the command, its steps, and the MiB that make two segments of it where it has them. */
const OPERATIONS = {
  'a dump': ['', 'dump', 'dump', 5],
  'a restore': ['dump', 'restore', 'restore', 5],
  'a dump in segments': ['', 'dump', 'segments', 20],
  'a dump that stops early': ['', 'dump --free 2M', 'segments', 5],
  'a further dump': ['dump --free 1M', 'dump', 'segments', 22],
  'a restore from a part': ['dump --free 2M', 'restore', 'restore', 5],
} as const;
export type Operation = keyof typeof OPERATIONS;
export const ALL_OPERATIONS = Object.keys(OPERATIONS) as Operation[];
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

/** `only` leaves out the other kinds of call. */
export function testEveryStep(bench: Bench, signal: string, operations: readonly Operation[], only = /./) {
  for (const operation of operations) {
    const [before, command, steps, mib] = OPERATIONS[operation];
    const calls = STEPS[bench.engine][steps].filter((call) => only.test(call));
    test(
      `SIG${signal} at each step of ${operation}`,
      async () => {
        const facts = await gather(
          bench,
          `begin ${programPath('holder')} ${mib}
          # With one thread in the pool, its Nth call is the Nth of all.
          export UV_THREADPOOL_SIZE=1
          for call in ${calls.join(' ')}; do
            for ((step = 1; ; step++)); do
              ${before && `dumptop ${before} $pid > /dev/null`}
              tampered $call:signal=${signal}:when=$step ${command} $pid && hit=yes || hit=
              fact fault "$call $step"
              recover
              [[ $hit ]] || break
              fact hit $call
            done
          done
          ${LEAVES_NOTHING}`,
        );
        expect([...new Set(facts('hit'))]).toEqual(calls);
        expectAllRecovered(facts, 2 * calls.length);
      },
      LIMIT_MS,
    );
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
  const moments = sampleMoments(['dump', 'dump', 'part', 'more', 'restore', 'restore_part'], count);
  for (let first = 0; first < count; first += MOMENTS_A_TEST) {
    testMoments(bench, first, moments.slice(first, first + MOMENTS_A_TEST));
  }
}

function testMoments(bench: Bench, first: number, moments: readonly Moment[]) {
  test(
    `signals at seeded random moments ${first + 1} to ${first + moments.length}`,
    async () => {
      const facts = await gather(
        bench,
        `begin ${programPath('holder')} ${bench.engine === 'module' ? 24 : 40}
        set_up() {
          rm -f image; command=(dump $pid --compress none)
          case $1 in
            part) command+=(--free 80%) ;;
            more) dumptop dump $pid --free 2M > /dev/null ;;
            restore) dump $pid image > /dev/null; command=(restore $pid -i image) ;;
            restore_part) dumptop dump $pid --free 80% > /dev/null; command=(restore $pid) ;;
          esac
        }
        come_back() { if [[ -e image ]]; then recover -i image; else recover; fi; }
        ${strikeAt(moments)}
        ${LEAVES_NOTHING}`,
      );
      expect(facts('code'), 'some signals came before the end').toContainEqual(expect.stringMatching(/^1[23]\d$/));
      expectAllRecovered(facts, moments.length);
    },
    LIMIT_MS,
  );
}
