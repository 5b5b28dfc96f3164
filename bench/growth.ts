// The fastest growth that the watcher survives with nothing killed, against the first release's.
import type { Guest } from '../test/guest/guest.ts';
import { buildRelease } from '../test/released/build.ts';
import { DISK_SPEED, inGuest } from './guest.ts';

/** MiB a second. The search starts at the second, and goes the way that its first try points. */
const RATES = [4, 8, 16, 32, 48, 64, 96, 128];
const MIB = { job: 500, grower: 450 } as const;

/** Two jobs are chosen, since the watcher leaves one running. The grower is no job of its, and so can't be held. */
function scriptOf(dumptop: string, rate: number): string {
  return `cd $(mktemp -d -p /disk); export DUMPTOP_DIR=$PWD/store
    kills() { awk '$1 == "oom_kill" { print $2 }' /proc/vmstat; }
    hold() { mkfifo in$1 out$1; holder $1 <> in$1 1<> out$1 2>&1 & read -r _ <> out$1; }
    before=$(kills); hold ${MIB.job}; large=$!; hold 16; small=$!
    ${dumptop} watch --json -p $large,$small --compress none > log 2>&1 & watcher=$!
    until grep -qs start log; do sleep 0.3; done; sleep 2
    grower ${MIB.grower} ${rate} 0 > /dev/null || true
    echo $(($(kills) - before))
    kill -KILL $watcher $large $small 2> /dev/null || true; wait; sleep 1; rm -rf $PWD`;
}

async function findFastest(guest: Guest, dumptop: string): Promise<number> {
  const survives = async (rate = 0): Promise<boolean> =>
    (await guest.sh(scriptOf(dumptop, rate), { seconds: 900 })) === '0';
  const [slowest = 0, first = 0, ...faster] = RATES;
  if (!(await survives(first))) return (await survives(slowest)) ? slowest : 0;
  let fastest = first;
  for (const rate of faster) {
    if (!(await survives(rate))) break;
    fastest = rate;
  }
  return fastest;
}

export async function growth(): Promise<void> {
  const release = await buildRelease();
  await inGuest(async (guest) => {
    const ours = await findFastest(guest, 'dumptop');
    const theirs = await findFastest(guest, release.command);
    const verdict = ours > 0 && ours >= Math.min(2 * theirs, DISK_SPEED.mibPerSecond) ? 'met' : 'missed';
    const work = 'the fastest growth with nothing killed, against commit 0bbcb07';
    console.log(
      `| ${work} | ${ours} MiB/s | ${theirs} MiB/s | ${(ours / theirs).toFixed(2)}x | at least 2x: ${verdict} |`,
    );
  });
}
