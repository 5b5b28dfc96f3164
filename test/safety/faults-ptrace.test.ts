import { describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { gather, HOST, LIMIT_MS, programPath } from './bench.ts';
import { testFaults } from './faults.ts';

describe.skipIf(lacks('faults', 'gcc', 'strace', 'root'))('faults, with ptrace', { timeout: LIMIT_MS }, () => {
  testFaults(HOST);

  // A thread's mask and registers are set by two calls. Between them, a handler can begin on top of the stub.
  test.each(['', 'alternate-stack'])('a handler that began in a killed restore outlasts the next %s', async (how) => {
    const facts = await gather(
      HOST,
      `patience=20
      begin ${programPath('team')} 1 ${how}
      dumptop dump $pid
      kill -USR1 $pid
      fact fault $(${programPath('kill-after-release')} 1 2 1 "\${dumptop_argv[@]}" restore $pid)
      eventually test -e entered
      dumptop restore $pid
      touch leave; ask
      dumptop dump $pid; recover`,
    );
    expect([facts('fault'), facts('answer')]).toEqual([['set-registers'], ['whole', 'whole']]);
  });

  // The first kill leaves a stopped thread about to free memory, and the second comes once all pages are back.
  test('a stopped job outlives a killed dump and then a killed restore', async () => {
    const facts = await gather(
      HOST,
      `begin ${programPath('holder')} 5
      kill -STOP $pid; await_state T
      first() { tampered ptrace:error=EIO:when=65535 $1 $pid || true; grep -n -m 1 $2 < <(grep 'ptrace(' strace.log) | cut -d : -f 1; }
      freeing=$(first dump PTRACE_SYSCALL) releasing=$(first restore PTRACE_SETSIGMASK)
      for later in 0 1; do
        kill -STOP $pid; await_state T
        tampered ptrace:signal=KILL:when=$freeing dump $pid
        tampered ptrace:signal=KILL:when=$((releasing + later)) restore $pid
        kill -CONT $pid; await_state S
        recover
      done`,
    );
    expect([facts('recovery'), facts('answer')]).toEqual([Array(2).fill('restored'), Array(2).fill('whole')]);
  });
});
