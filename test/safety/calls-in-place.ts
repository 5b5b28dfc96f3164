// A dumptop that is killed while a thread makes a call for it, before any image exists. No restore follows.
import { expect, test } from 'vitest';
import { compile } from '../support/programs.ts';
import { type Bench, gather, programPath } from './bench.ts';

/**
 * `rehearse` makes a dump and a restore, and numbers the dump's calls of ptrace. `kill_at N` ends a dump at the Nth.
 * A dump that has to hold the process again has other numbers, so `in_one_hold` repeats its command until that doesn't
 * happen. It counts seizures, and so is for a process with one thread.
 */
const FUNCTIONS = `patience=20
  rehearse() {
    tampered ptrace:error=EIO:when=65535 dump $pid || true
    grep 'ptrace(' strace.log | grep -n '' > calls
    dumptop restore $pid > /dev/null
  }
  numbers() { grep -E "$1" calls | cut -d : -f 1; }
  kill_at() { tampered ptrace:signal=KILL:when=$1 dump $pid; fact fault $1; }
  in_one_hold() {
    for _ in {1..10}; do "$@"; (( $(grep -c PTRACE_SEIZE strace.log) > 1 )) || return 0; done
    return 1
  }
  is_childless() { ! pgrep -P $pid > /dev/null; }`;

export function testCallsInPlace(bench: Bench) {
  const part = (program: string, name: string) =>
    `${compile(program, ['-shared', '-fPIC'], `${program}.so`, bench.target)} ${name}`;

  async function expectWhole(script: string, atLeast: number) {
    const facts = await gather(bench, `${FUNCTIONS}\n${script}\nask`);
    expect(facts('fault').length).toBeGreaterThanOrEqual(atLeast);
    expect(new Set(facts('answer'))).toEqual(new Set(['whole']));
  }

  test('SIGKILL at each step of the fork that finds pinned pages, and of the advice around it', () =>
    expectWhole(
      `begin ${programPath('hard-forks', bench)} watchful
      in_one_hold rehearse
      # From the first advice to the end of its undoing.
      changes=($(numbers 'PTRACE_(SET(REGS|SIGMASK|OPTIONS)|SYSCALL|KILL)')) child=$(numbers PTRACE_SETOPTIONS)
      for ((at = 0; changes[at] != child; at++)); do :; done
      steps=(\${changes[@]:at - 15:32})
      # A repeated kill counts as a fault too.
      (( \${#steps[@]} == 32 ))
      kill_and_ask() { kill_at $1; eventually is_childless; ask; }
      for step in \${steps[@]}; do in_one_hold kill_and_ask $step; done
      dumptop dump $pid; dumptop restore $pid`,
      32,
    ));

  test('SIGKILL during a call by each thread, in a blocking call or with values in its registers', () =>
    expectWhole(
      `begin ${programPath('mix', bench)} ${part('hard-threads', 'blocked-calls')} ${part('hard-threads', 'registers')} ${part('hard-rings', 'like-libuv')}
      rehearse
      for tid in $(ls /proc/$pid/task); do kill_at $(numbers "PTRACE_SYSCALL, $tid" | head -n 1); done`,
      18,
    ));

  test('later dumps leave alone the code that a stopped thread, and then a handler, has yet to finish', () =>
    expectWhole(
      `begin ${programPath('hard-forks', bench)} lingers
      touch stay; kill -STOP $pid; await_state T
      rehearse
      first=$(numbers PTRACE_SYSCALL | head -n 1)
      kill_at $first
      dumptop dump $pid; dumptop restore $pid
      kill -USR1 $pid; kill -CONT $pid; eventually test -e entered
      # More than the vdso has places for.
      for _ in {1..8}; do kill_at $((first + 1)); done
      dumptop dump $pid; dumptop restore $pid
      rm stay`,
      9,
    ));

  test('the child is found in another PID namespace', () =>
    expectWhole(
      `begin unshare --pid --fork --kill-child ${programPath('hard-forks', bench)} watchful
      dumptop dump $(pgrep -P $pid); dumptop restore $(pgrep -P $pid)`,
      0,
    ));
}
