// Whole applications under load, with their own results checked. What they hold is read from the kernel's counters.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { gather, HOST, LIMIT_MS, SOAK } from '../safety/bench.ts';
import { asUser } from '../support/as-user.ts';
import { ROOT } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, PROGRAMS } from '../support/programs.ts';

interface Application {
  readonly about: string;
  readonly isLacking: boolean;
  /** It says `ready`, then `whole` to each line. Where the family starts at another process, `target` names that. */
  command(): string;
  readonly flags?: string;
  /** Whether an ordinary user runs dumptop. */
  readonly isUser?: boolean;
  /** What the dump must say, where it can't take the shared memory. */
  readonly stays?: RegExp;
}

const CYCLES = SOAK ? 20 : 1;
const USER = 65534;
const subject = (name: string) => join(import.meta.dirname, 'subjects', name);
const mpicc = (part: string) =>
  execFileSync('mpicc', [`--showme:${part}`], { encoding: 'utf8' })
    .trim()
    .split(' ');

const postgres: Application = {
  about: 'PostgreSQL',
  isLacking: lacks('PostgreSQL', 'postgresql'),
  command: () => `${subject('pgbench.sh')} ${USER}`,
};

const pool: Application = {
  about: 'a Python pool on shared_memory',
  isLacking: lacks('a Python pool', 'python3-numpy'),
  command: () => `"\${as[@]}" /usr/bin/python3 -c "$(< ${PROGRAMS}/pool.py)" dumptop-test-$$`,
  flags: '--include-named',
};

const zgc: Application = {
  about: 'a JVM with ZGC',
  isLacking: lacks('a JVM', 'default-jdk-headless'),
  command() {
    execFileSync('/usr/bin/javac', ['-d', join(ROOT, '.cache/zgc'), join(PROGRAMS, 'Worker.java')]);
    return `sh -c 'cp ${join(ROOT, '.cache/zgc')}/* .; exec "$@"' - "\${as[@]}" /usr/bin/java -XX:+UseZGC -Xms384m -Xmx384m -cp . Worker 500000`;
  },
};

const mpi: Application = {
  about: 'two MPI ranks with a shared window',
  isLacking: lacks('MPI', 'libopenmpi-dev', 'iproute2'),
  command() {
    const program = compile('window', [...mpicc('compile'), ...mpicc('link')]);
    const flags = '--allow-run-as-root --oversubscribe --mca mpi_yield_when_idle 1 --mca plm isolated -n 2';
    // Its files in /dev/shm, and its ports, end with it.
    const apart = 'mount -t tmpfs none /dev/shm; ip link set lo up';
    return `unshare --net --mount sh -c '${apart}; cp ${program} .; TMPDIR=/dev/shm HOME=/dev/shm exec "$@" mpirun ${flags} ./window' - "\${as[@]}"`;
  },
};

const NEEDS_ROOT = /of shared memory stays: a process that dumptop can't look into .* as root/;

const APPLICATIONS: readonly Application[] = [
  postgres,
  { ...postgres, about: 'PostgreSQL, as an ordinary user', isUser: true },
  pool,
  { ...pool, about: 'a Python pool, as an ordinary user', isUser: true },
  zgc,
  { ...zgc, about: 'a JVM with ZGC, as an ordinary user', isUser: true, stays: NEEDS_ROOT },
  mpi,
  { ...mpi, about: 'MPI ranks, as an ordinary user', isUser: true, stays: NEEDS_ROOT },
  {
    about: 'Chromium',
    isLacking: lacks('Chromium', 'chromium'),
    command: () => `${process.execPath} ${subject('chromium.js')} whole`,
  },
];

async function checkApplication({ about, command, flags = '', isUser, stays }: Application) {
  const facts = await gather(
    HOST,
    `patience=400
    ${isUser ? asUser(USER) : ''}
    begin ${command()}
    target=$(cat target 2> /dev/null || echo $pid)
    family() { local child; echo $1; for child in $(pgrep -P $1); do family $child; done; }
    trap 'kill -KILL -- $(family $pid) -$pid 2> /dev/null || true; rm -f /dev/shm/dumptop-test-$$' EXIT
    holds() { fact $1 $(/usr/bin/python3 ${join(import.meta.dirname, 'holds.py')} $(family $target)); }
    for ((cycle = 0; cycle < ${CYCLES}; cycle++)); do
      holds before
      fact report "$(dumptop dump --tree $target ${flags} --json)"
      holds dumped
      dumptop restore --tree $target > /dev/null
      holds after
      ask
    done`,
  );
  expect(facts('answer')).toEqual(Array(CYCLES).fill('whole'));
  for (const [cycle, report] of facts('report').entries()) {
    const [before, dumped, after] = ['before', 'dumped', 'after'].map((name) => Number(facts(name)[cycle]) / 1024);
    const said = JSON.parse(report).reduce((sum, { freedBytes }) => sum + freedBytes, 0) / 2 ** 20;
    const figures = { holds: before, gains: before - dumped, said, after };
    console.info(
      `${about}, in MiB: ${JSON.stringify(figures, (_, value) => value.toFixed?.(0) ?? value)}`,
      JSON.parse(report).at(-1).notes,
    );
    expect(before).toBeGreaterThan(128);
    if (stays) expect(JSON.parse(report).at(-1).notes).toContainEqual(expect.stringMatching(stays));
    else expect(figures.gains / before).toBeGreaterThan(0.9);
    // It runs on for a moment after it is measured, and what it allocates then is a large share of a small gain.
    expect(Math.abs(said - figures.gains)).toBeLessThan(stays ? 0.05 * before : 0.1 * figures.gains);
    // It runs again by then, and allocates.
    expect(after / before).toBeLessThan(1.1);
  }
}

describe.skipIf(lacks('whole applications', 'root', 'python3', 'procps'))(
  'gives back nine tenths or says why not, and comes back whole',
  () => {
    for (const application of APPLICATIONS)
      test.skipIf(application.isLacking)(application.about, () => checkApplication(application), LIMIT_MS);
  },
);
