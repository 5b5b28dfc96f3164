// The one table of real programs under load, for both engines. `npm run soak` takes each through 50 cycles.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { count } from '../../src/text/figures.ts';
import { type Bench, gather, LIMIT_MS, programPath, SOAK } from '../safety/bench.ts';
import { ROOT } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { HOST_TARGET, PROGRAMS } from '../support/programs.ts';

interface RealProgram {
  readonly about: string;
  readonly needs: readonly string[];
  /** It says `ready`, then `whole` to each line. Where another process is to be dumped, the file `target` names it. */
  command(): string;
  /** Shell, run once it is ready, and while it is dumped. */
  readonly first?: string;
  readonly during?: string;
  /** What may stay resident while dumped; 1 MiB if left out. */
  readonly staysMiB?: number;
}

/** An emulated arm64 takes too long for more. */
const cyclesOn = ({ target }: Bench) => (target !== HOST_TARGET ? 1 : SOAK ? 50 : 2);
const BUILT = join(ROOT, '.cache/programs');
const subject = (name: string) => join(import.meta.dirname, 'subjects', name);

const REAL_PROGRAMS: readonly RealProgram[] = [
  { about: 'Node', needs: [], command: () => `${process.execPath} ${PROGRAMS}/worker.js` },
  { about: 'Python with NumPy', needs: ['python3-numpy'], command: () => `/usr/bin/python3 ${PROGRAMS}/worker.py` },
  {
    about: 'a JVM',
    needs: ['default-jdk-headless'],
    command() {
      execFileSync('/usr/bin/javac', ['-d', BUILT, join(PROGRAMS, 'Worker.java')]);
      return `/usr/bin/java -Xmx128m -cp ${BUILT} Worker 100000`;
    },
  },
  {
    about: 'a Go program',
    needs: ['golang-go'],
    command() {
      const env = { ...process.env, GOCACHE: join(ROOT, '.cache/go') };
      execFileSync('go', ['build', '-o', join(BUILT, 'worker-go'), 'worker.go'], { cwd: PROGRAMS, env });
      return join(BUILT, 'worker-go');
    },
  },
  {
    about: 'a process in its own PID and mount namespaces',
    needs: ['gcc'],
    command: () => `unshare --pid --fork --mount-proc --kill-child ${programPath('holder')} 16`,
    first: 'pgrep -P $pid > target',
  },
  { about: 'Redis under redis-benchmark', needs: ['redis-server'], command: () => subject('redis.sh') },
  {
    about: 'a PostgreSQL backend inside a transaction',
    needs: ['postgresql'],
    command: () => subject('postgres.sh'),
    // Its shared buffers stay, as do the pages that it still shares with the postmaster.
    staysMiB: 16,
  },
  {
    about: 'a sandboxed Chromium renderer',
    needs: ['chromium'],
    command: () => `${process.execPath} ${subject('chromium.js')}`,
    staysMiB: 32,
  },
  {
    about: 'vim in a terminal, typed at while dumped',
    needs: ['vim', 'tmux'],
    command: () => subject('vim.sh'),
    during: 'tmux -S socket send-keys "oline $cycle" Escape',
  },
];

async function checkProgram(bench: Bench, { command, first = '', during = '', staysMiB = 1 }: RealProgram) {
  const facts = await gather(
    bench,
    `patience=400
    begin ${command()}
    ${first}
    target=$(cat target 2> /dev/null || echo $pid)
    trap 'kill -KILL -- -$pid $target 2> /dev/null || true' EXIT
    for ((cycle = 0; cycle < ${cyclesOn(bench)}; cycle++)); do
      # Some are compressed: fewer in a guest, where the others need no Node.
      compressed=$((cycle % ${bench.engine === 'module' ? 10 : 2} == 1))
      if ((compressed)); then dumptop dump $target --compress zstd --engine $engine; else dump $target image; fi
      ${during}
      fact dumped $(resident $target)
      if ((compressed)); then dumptop restore $target; else restore $target image; rm image; fi
      ask $( ((cycle < ${cyclesOn(bench) - 1})) || echo last)
      [[ $answer ]] || { fact stuck "$(ps -L -o tid,stat,wchan:24,args -s $pid -p $target; cat /proc/$target/syscall)"; break; }
    done`,
  );
  expect(facts('greeting')).toEqual(['ready']);
  expect(facts('answer'), facts('stuck')[0]).toEqual(Array(cyclesOn(bench)).fill('whole'));
  expect(Math.max(...facts('dumped').map(Number))).toBeLessThan(staysMiB * 1024);
}

export function testRealPrograms(bench: Bench, only = /./) {
  for (const program of REAL_PROGRAMS.filter(({ about }) => only.test(about))) {
    const { about, needs } = program;
    test.skipIf(lacks(about, ...needs))(
      `${count(cyclesOn(bench), 'cycle')} of ${about}`,
      () => checkProgram(bench, program),
      LIMIT_MS,
    );
  }
}
