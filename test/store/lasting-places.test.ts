// An image must outlast the wait, and be one that a restore will take.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { HOST, programPath } from '../safety/bench.ts';
import { gatherApart } from '../safety/mounts.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';

const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

describe.skipIf(lacks('a folder that is cleaned', 'gcc', 'systemd', 'ptrace'))('systemd-tmpfiles', () => {
  test('leaves images and records while a process waits, and takes a named file after its restore', async () => {
    const { json, shell, folder, store } = sandbox();
    const config = join(sandbox().folder, 'clean.conf');
    writeFileSync(config, `e ${folder} - - - 1ms\n`);
    const clean = () => sleep(50).then(() => execa('systemd-tmpfiles', ['--clean', config]));
    const jobs = [await startHolder(2), await startHolder(2), await startHolder(2)];
    await json('dump', jobs[0].pid);
    await json('dump', jobs[1].pid, '-o', 'named', '--compress', 'zstd');
    await shell(`dumptop dump ${jobs[2].pid} -o - > redirected; : > bystander`);
    await clean();
    expect([readdirSync(folder).sort(), readdirSync(store).length]).toEqual([['named', 'redirected', 'store'], 4]);
    await json('restore', '--all');
    for (const job of jobs) expect(await job.ask()).toBe('whole');
    await clean();
    expect(readdirSync(folder)).toEqual([]);
  });

  test("a restore leaves the protection on another's image that has taken the name", async () => {
    const { json, shell, folder } = sandbox();
    const [first, second] = [await startHolder(2), await startHolder(2)];
    await shell(`dumptop dump ${first.pid} -o f; mv f moved; dumptop dump ${second.pid} -o f`);
    await json('restore', first.pid, '-i', 'moved');
    expect(statSync(join(folder, 'f')).mode & 0o7777).toBe(0o1600);
  });
});

describe.skipIf(lacks('mounts that lose images', 'gcc', 'root'))('mounts', () => {
  const withHolder = (script: string) =>
    gatherApart(HOST, `unset SLURM_JOB_ID container XDG_SESSION_ID; begin ${programPath('holder')} 8\n${script}`);

  test('a watcher refuses a private /tmp or /var/tmp, by any road, and a dump warns of it', async () => {
    const facts = await withHolder(`
      private=systemd-private-0123-dumptop-watch.service-AbCdEf/tmp
      mkdir -p $private/var/tmp other; ln -s /tmp link; mount --bind $private /tmp
      watch() { attempt timeout 60 "\${dumptop_argv[@]}" watch -p $pid --stopped-for 1h "$@"; }
      watch -o /tmp; watch -o /tmp/absent; watch -o link/var
      DUMPTOP_DIR=/tmp/store watch -o other
      watch --pipe 'cat >/tmp/$DUMPTOP_PID' --restore-pipe 'cat /tmp/$DUMPTOP_PID'
      fact warning "$(dumptop dump $pid -o /tmp/f 2>&1 > /dev/null)"; recover
      mount --bind other /tmp; watch -o /tmp`);
    expect(facts('attempt')).toEqual(Array(6).fill(expect.stringMatching(/^4 .*private \/tmp.*PrivateTmp/)));
    expect([facts('warning'), facts('answer')]).toEqual([matching(/private \/tmp/), ['whole']]);
  });

  test("a watcher takes a job's own /tmp, the machine's /tmp mounted again, and another host's", async () => {
    const facts = await withHolder(`
      private=systemd-private-0123-dumptop-watch.service-AbCdEf/tmp; mkdir -p $private other
      # The place is checked before the process, which is none.
      watch() { attempt dumptop watch -p 4194304 --stopped-for 1h "$@"; }
      mount --bind /tmp /tmp; watch -o /tmp
      mount --bind other /tmp; watch -o /tmp; SLURM_JOB_ID=7 watch -o /tmp
      mount --bind $private /tmp; SLURM_JOB_ID=7 watch -o /tmp
      watch --pipe 'zstd | ssh h "cat > /tmp/$DUMPTOP_PID"' --restore-pipe 'ssh h cat /tmp/$DUMPTOP_PID'`);
    const [taken, refused] = [/^3 .*cannot watch/, /^4 .*private/];
    expect(facts('attempt')).toEqual(matching(taken, refused, taken, refused, taken));
  });

  test('where root is squashed, nothing is dumped unattended, and a dump by hand warns', async () => {
    const facts = await withHolder(`
      serve; launch watch -p $pid --stopped-for 0.1s -o m; other=$victim
      eventually grep -rqs Watching "$DUMPTOP_DIR"
      : > squashed; kill -STOP $pid
      eventually grep -rqs "uid 65534" "$DUMPTOP_DIR"
      kill -CONT $pid; ask; kill $victim; land
      attempt timeout 60 "\${dumptop_argv[@]}" watch -p $pid --stopped-for 1h -o m
      attempt timeout 60 "\${dumptop_argv[@]}" dump $pid --wake -o m/f; fact left "$(ls m/f 2>&1)"
      attempt dumptop dump $pid -o m/f; recover --force`);
    expect(facts('attempt')).toEqual(
      matching(/^5 .*uid 65534/, /^5 .*uid 65534.*untouched/, /^0 .*uid 65534.*--force/),
    );
    expect([facts('left'), facts('answer')]).toEqual([matching(/No such file/), ['whole', 'whole']]);
  });

  test('room is counted in fragments, where a block is larger', async () => {
    const facts = await withHolder(': > large-blocks; serve; attempt dumptop dump $pid -o m/f --compress none');
    expect(facts('attempt')).toEqual(matching(/^6 .*has 4\.0 MiB free/));
  });

  test('a full disk says what --prune would free on it', async () => {
    const facts = await withHolder(`
      mkdir small apart; mount -t tmpfs -o size=12m,mode=700 none small; mount -t tmpfs -o size=1m none apart
      export DUMPTOP_DIR=$PWD/small
      dumptop dump $pid -f --compress none; kill -KILL $pid; eventually has_ended $pid
      begin ${programPath('holder')} 8
      attempt dumptop dump $pid -f --compress none; attempt dumptop dump $pid -f --compress none -o apart
      dumptop images --prune; attempt dumptop dump $pid -f --compress none; recover`);
    expect(facts('attempt')).toEqual(matching(/^6 .*--prune` would free 8\.\d MiB/, /^6 (?!.*prune)/, /^0 $/));
  });
});

describe.skipIf(lacks('a quota', 'gcc', 'strace', 'ptrace'))('a quota', () => {
  test.each(['fallocate', 'fdatasync'])('that is reached at %s is named', async (call) => {
    const { shell, folder } = sandbox();
    const holder = await startHolder(2);
    const strace = `strace -f -o log -e trace=${call} -e inject=${call}:error=EDQUOT`;
    const { exitCode, stderr } = await shell(`${strace} "$NODE" "$DUMPTOP" dump ${holder.pid} -o f`);
    expect(readFileSync(join(folder, 'log'), 'utf8')).toContain('INJECTED');
    expect([exitCode, stderr, await holder.ask()]).toEqual([6, expect.stringContaining('disk quota'), 'whole']);
  });
});
