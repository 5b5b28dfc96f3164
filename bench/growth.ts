// The fastest growth that the watcher survives with nothing killed.
import type { Guest } from '../test/guest/guest.ts';
import { DISK_SPEED, inGuest } from './guest.ts';
import { addRow } from './table.ts';

/** MiB a second. The search goes up from the target, or down if that is missed. */
const RATES = { target: 16, faster: [32, 48, 64, 96, 128], slower: [8, 4] } as const;
const MIB = { job: 500, grower: 450 } as const;

/** Two jobs are chosen, since the watcher leaves one running. The grower is no job of its, and so can't be held. */
function scriptOf(rate: number): string {
  return `cd $(mktemp -d -p /disk); export DUMPTOP_DIR=$PWD/store
    kills() { awk '$1 == "oom_kill" { print $2 }' /proc/vmstat; }
    hold() { mkfifo in$1 out$1; holder $1 <> in$1 1<> out$1 2>&1 & read -r _ <> out$1; }
    before=$(kills); hold ${MIB.job}; large=$!; hold 16; small=$!
    dumptop watch --json -p $large,$small --compress none > log 2>&1 & watcher=$!
    until grep -qs start log; do sleep 0.3; done; sleep 2
    grower ${MIB.grower} ${rate} 0 > /dev/null || true
    echo $(($(kills) - before))
    kill -KILL $watcher $large $small 2> /dev/null || true; wait; sleep 1; rm -rf $PWD`;
}

async function findFastest(guest: Guest): Promise<number> {
  const survives = async (rate: number): Promise<boolean> => (await guest.sh(scriptOf(rate), { seconds: 900 })) === '0';
  let fastest = 0;
  for (const rate of [RATES.target, ...RATES.faster]) {
    if (!(await survives(rate))) break;
    fastest = rate;
  }
  for (const rate of RATES.slower) if (fastest === 0 && (await survives(rate))) fastest = rate;
  return fastest;
}

export function growth(): Promise<void> {
  return inGuest(async (guest) => {
    const [rate, diskRate] = [await findFastest(guest), DISK_SPEED.mibPerSecond];
    const work = "the fastest growth with nothing killed, against the disk's speed";
    const target = `at least ${RATES.target} MiB/s: ${rate >= RATES.target ? 'met' : 'missed'}`;
    addRow(work, `${rate} MiB/s`, `${diskRate} MiB/s`, `${(rate / diskRate).toFixed(2)}x`, target);
  });
}
