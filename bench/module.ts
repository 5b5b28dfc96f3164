// Both engines in one QEMU guest.
import { join } from 'node:path';
import type { Guest } from '../test/guest/guest.ts';
import { inGuest } from './guest.ts';
import { compare, interleave, type Trial } from './measure.ts';
import { addRow, setColumns } from './table.ts';

const MEBIBYTES = 256;
const BOOT = { module: true };

interface Way {
  readonly name: string;
  readonly dump: string;
  readonly restore: string;
}

const viaDumptop = (engine: string): Way => ({
  name: engine,
  dump: `dumptop dump $p --engine ${engine} --compress none -o image`,
  restore: 'dumptop restore $p -i image',
});
const PTRACE = viaDumptop('ptrace');
const MODULE = viaDumptop('module');
const CAT: Way = { name: 'cat', dump: 'cat /proc/dump/$p > image', restore: 'cat image > /proc/dump/$p' };

/** The paper's Table 4, with Redis in sendmail's place. */
async function measureDaemon(guest: Guest, way: Way): Promise<void> {
  const pid = await guest.sh(`redis-server --port 0 --unixsocket redis --save '' --enable-debug-command local > log &
    until redis-cli -s redis ping > log 2>&1; do sleep 0.2; done
    redis-cli -s redis debug populate 100000 key 500 > log; echo $!`);
  const step = async (when: string, script: string): Promise<void> => {
    const top = await guest.sh(`p=${pid}; { ${script}; } > log; top -b -n 1 -e k -p $p | tail -1`);
    const [, , , , , size, shared, state, , percent] = top.trim().split(/\s+/);
    addRow(way.name, when, Number(size).toLocaleString('en'), Number(shared).toLocaleString('en'), state, percent);
  };
  const digest = 'redis-cli -s redis debug digest';
  await step('before the dump', `${digest} > digest`);
  await step('after the dump', way.dump);
  await step('after the restore', way.restore);
  await step('after more work', `${digest} | cmp digest; redis-benchmark -s redis -q -n 2000 -t get,set,lpush`);
  await guest.sh(`kill -9 ${pid}; rm image`);
}

function trial(guest: Guest, pid: string, way: Way): Trial {
  const time = async (script: string): Promise<number> => {
    const started = performance.now();
    await guest.sh(`p=${pid}; ${script}`, { seconds: 600 });
    return performance.now() - started;
  };
  return async () => {
    const figures = { [`${way.name} dump`]: await time(way.dump), [`${way.name} restore`]: await time(way.restore) };
    await guest.sh(`rm image; cd /run/subjects; echo > ${pid}.in; head -1 ${pid}.out | grep -x whole`);
    return figures;
  };
}

async function measureSpeed(guest: Guest): Promise<void> {
  await guest.compile(join(import.meta.dirname, '../test/module/programs/subject.c'), '-s');
  const pid = await guest.sh(`mkdir /run/subjects; subject plain ${MEBIBYTES}`);
  const samples = await interleave([PTRACE, MODULE, CAT].map((way) => trial(guest, pid, way)));
  for (const [about, way] of [
    ['the module', MODULE],
    ['`cat`', CAT],
  ] as const) {
    for (const step of ['dump', 'restore']) {
      const work = `${step} ${MEBIBYTES} MiB with ${about}, against ptrace`;
      compare(samples, { work, ours: `${way.name} ${step}`, theirs: `ptrace ${step}`, atMost: 1 });
    }
  }
}

export const module = (): Promise<void> => inGuest(measureSpeed, BOOT);

export function daemon(): Promise<void> {
  setColumns('engine', 'when', 'size, KiB', 'shared, KiB', 'state', '%MEM');
  return inGuest(async (guest) => {
    for (const way of [MODULE, PTRACE]) await measureDaemon(guest, way);
  }, BOOT);
}
