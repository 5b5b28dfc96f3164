// In a guest, since a stuck process stalls `ps` and its like for the whole machine.
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { lacksGuest, useGuest } from '../guest/use.ts';
import { PROGRAMS } from '../support/programs.ts';

/** A command that waited for a stuck process, or a watcher that waited for its frozen journal, would never end. */
const SCRIPT = `
await() { until eval "$1"; do sleep 0.2; done; }
begin() { mkfifo $1.in; "\${@:2}" <> $1.in > $1.out & await "grep -qs ready $1.out"; }
cd $(mktemp -d -p /dev/shm)
export DUMPTOP_DIR=/disk/store
# The pages must still be dirty when the server stops.
echo 0 > /proc/sys/vm/dirty_writeback_centisecs
begin server fuse-server mnt; server=$!
for n in 1 2 3 4 5; do begin stuck$n stuck mnt/$n tagged; stuck[n]=$!; done
begin sharer stuck /disk/plain; sharer=$!
begin job bash -c 'exec -a tagged holder 8'; job=$!
dumptop watch --json --match tagged --stopped-for 0.1s --min-size 1M > log & watcher=$!
await 'grep -qs start log'
# Sorted by writes, it reads one more file of each process.
tmux new-session -d -x 100 -y 40 'exec dumptop --readonly -d 2 -s write'; await 'tmux capture-pane -p | grep -q WRITE'
kill -STOP $server
for n in 1 2 3 4; do echo > stuck$n.in; await "grep -q stuck stuck$n.out"; done
dumptop dump --json $sharer > dump.json
echo e > stuck5.in; await 'grep -q stuck stuck5.out'
fsfreeze -f /disk; kill -STOP $job; await 'grep -q Dumping log'
fsfreeze -u /disk; await 'grep -q Dumped log'
kill -CONT $job; echo > job.in; await 'grep -qv ready job.out'
dumptop list --json > list.json
begin late holder 20; tmux send-keys g; await 'tmux capture-pane -p | grep -q "+2[01]M  *holder"'; tmux kill-server
kill $watcher; wait $watcher
echo "{ \\"job\\": \\"$(tail -1 job.out)\\", \\"stuck\\": \${stuck[1]}, \\"list\\": $(< list.json), \\"dump\\": $(< dump.json) }"
`;

describe.skipIf(lacksGuest('tmux'))('beside processes that are stuck on a hung disk', { timeout: 700_000 }, () => {
  const guest = useGuest({ kernel: 'newest', memoryMiB: 768 });
  beforeAll(async () => {
    await guest.loadDrivers('fuse');
    for (const name of ['fuse-server', 'stuck', 'holder']) await guest.compile(join(PROGRAMS, `${name}.c`));
  }, 300_000);

  test('a watcher wakes its job and ends, a list and a dump end too, and the screen goes on', async () => {
    const { job, stuck, list, dump } = JSON.parse(await guest.sh(SCRIPT, { seconds: 600 }));
    expect(job).toBe('whole');
    expect(list).toContainEqual(expect.objectContaining({ pid: stuck, command: '[stuck]' }));
    expect(dump[0].freedBytes).toBeGreaterThan(15 * 2 ** 20);
  });
});
