// Against what a user would pick instead: SIGSTOP, and `memory.reclaim` to a swap file on the same disk.
import type { Guest } from '../test/guest/guest.ts';
import { inGuest } from './guest.ts';
import { compare, interleave, RUNS, type Trial } from './measure.ts';

const MEBIBYTES = 640;
const GROUP = '/sys/fs/cgroup/job';

/** The job checks and rewrites all of its memory before it answers. */
const SET_UP = `mkdir ${GROUP}; mkfifo in out never
  fallocate -l 1G swap; chmod 600 swap; /sbin/mkswap -q swap; /sbin/swapon swap
  (echo 0 > ${GROUP}/cgroup.procs; exec holder ${MEBIBYTES}) <> in 1<> out 2>&1 &
  read -r _ <> out; echo $!`;

const WAYS = {
  dumptop: { out: 'dumptop dump $p --compress none', back: 'dumptop restore $p' },
  // Asked for more than there is, it ends with an error once nothing is left.
  swap: { out: `kill -STOP $p; echo 1G > ${GROUP}/memory.reclaim || true`, back: 'kill -CONT $p' },
} as const;

/** Memory is back when the job's cgroup is no longer charged for it. */
function trial(guest: Guest, pid: string, name: keyof typeof WAYS): Trial {
  const script = `p=${pid}; read -r before < ${GROUP}/memory.current
    lap() { echo $(((\${EPOCHREALTIME/./} - began) / 1000)); }
    until_left() { while read -r now < ${GROUP}/memory.current; ((100 * now > $1 * before)); do read -rt 0.03 <> never || true; done; lap; }
    began=\${EPOCHREALTIME/./}
    { ${WAYS[name].out}; } > /dev/null 2>&1 &
    until_left 90; until_left 2; wait $!
    began=\${EPOCHREALTIME/./}
    ${WAYS[name].back} > /dev/null; echo > in; read -r answer <> out; [ $answer = whole ]; lap`;
  return async () => {
    const [first = 0, all = 0, back = 0] = (await guest.sh(script, { seconds: 900 })).split('\n').map(Number);
    return { [`${name} first`]: first, [`${name} all`]: all, [`${name} back`]: back };
  };
}

export function swap(): Promise<void> {
  return inGuest(async (guest) => {
    const pid = await guest.sh(SET_UP);
    const samples = await interleave([trial(guest, pid, 'dumptop'), trial(guest, pid, 'swap')], Math.min(RUNS, 3));
    const rows = {
      first: `until 10% of ${MEBIBYTES} MiB is free, against swap`,
      all: 'until 98% of it is free, against swap',
      back: 'until the job has been through all of it again, against swap',
    };
    for (const [figure, work] of Object.entries(rows))
      compare(samples, { work, ours: `dumptop ${figure}`, theirs: `swap ${figure}` });
  });
}
