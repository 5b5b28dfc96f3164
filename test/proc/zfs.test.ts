// The statistics are made up, and stand in a /proc that only the test's own processes see.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { parseShrinkableBytes } from '../../src/proc/zfs.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { MIB, start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

const ARCSTATS = readFileSync(join(import.meta.dirname, 'arcstats.txt'), 'utf8');
const withValue = (name: string, value: number | string) =>
  ARCSTATS.replace(RegExp(`^(${name} +4 +).*`, 'm'), `$1${value}`);

test.for([
  ['what is evictable', ARCSTATS, 2560],
  ['no more than is above c_min', withValue('c_min', 2048 * MIB), 1024],
  ['nothing under c_min', withValue('size', 100 * MIB), 0],
  ['all above c_min, where no list is given', ARCSTATS.replace(/^.*evictable.*\n/gm, ''), 2816],
  ['nothing without a c_min', withValue('c_min', '1e3'), 0],
  ['nothing for an empty file', '', 0],
] as const)('the ARC can give %s', ([, text, mib]) => {
  expect(parseShrinkableBytes(text)).toBe(mib * MIB);
});

/** A machine of 4 GiB with 4 MiB available. Returns the words that run a command on it. */
function fullMachine(folder: string, pid: number) {
  const meminfo = 'MemTotal: 4194304 kB\nMemFree: 4096 kB\nMemAvailable: 4096 kB\nSReclaimable: 524288 kB\n';
  writeFileSync(join(folder, 'meminfo'), meminfo);
  writeFileSync(join(folder, 'arcstats'), withValue('size', 0));
  writeFileSync(join(folder, 'abdstats'), `linear_data_size                4    ${1024 * MIB}\n`);
  // Nothing can be added to a real /proc, so its entries are linked from a tmpfs.
  const script = `cd ${folder}; mkdir -p real; mount --bind /proc real; mount -t tmpfs none /proc
    ln -s $PWD/real/[a-z]* $PWD/real/${pid} $PWD/real/$$ /proc; ln -sf $PWD/meminfo /proc; rm -f /proc/spl
    mkdir -p /proc/spl/kstat; ln -s $PWD /proc/spl/kstat/zfs; exec "$@"`;
  return ['unshare', '--mount', 'sh', '-ec', script, 'sh'];
}

describe.skipIf(lacks('a made-up ZFS', 'gcc', 'tmux', 'root'))("ZFS's cache", () => {
  test('makes room for a restore, and shows in the meters less what the kernel has counted', async () => {
    const [holder, box] = [await startHolder(32), sandbox()];
    const prefix = fullMachine(box.folder, holder.pid);
    const restore = () =>
      execa(prefix[0], [...prefix.slice(1), process.execPath, DUMPTOP, 'restore', `${holder.pid}`], {
        env: box.env,
        reject: false,
      });
    await box.json('dump', holder.pid);
    expect(await restore()).toMatchObject({ exitCode: 6, stderr: expect.stringContaining('has 4.0 MiB available') });
    writeFileSync(join(box.folder, 'arcstats'), ARCSTATS);
    expect(await restore()).toMatchObject({ exitCode: 0 });
    expect(await holder.ask()).toBe('whole');
    const screen = await openScreen([holder.pid], { box, prefix });
    await screen.shows(/Mem .* 2\.0G\/4\.0G[\s\S]*Available 2\.0 GiB[\s\S]*cache 2\.0G/);
  });

  test('keeps a watcher from dumping, until it has shrunk', async () => {
    const [holder, box] = [await startHolder(32), sandbox()];
    const [file, ...words] = fullMachine(box.folder, holder.pid);
    writeFileSync(join(box.folder, 'arcstats'), ARCSTATS);
    holder.child.kill('SIGSTOP');
    const watch = ['watch', '-n', '--json', '-p', `${holder.pid}`, '--min-available', '1G', '--stopped-for', '1s'];
    const firstCause = async () => {
      const watcher = start(file, [...words, process.execPath, DUMPTOP, ...watch]);
      let event = JSON.parse(await watcher.nextLine());
      while (event.event !== 'dump') event = JSON.parse(await watcher.nextLine());
      return event.cause;
    };
    expect(await firstCause()).toBe('stopped');
    writeFileSync(join(box.folder, 'arcstats'), withValue('size', 1024 * MIB));
    expect(await firstCause()).toBe('memory');
  });
});
