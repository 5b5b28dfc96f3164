import { cpSync, linkSync, readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as client from '../../src/client/commands.ts';
import { Standby } from '../../src/client/standby.ts';
import { readText } from '../../src/proc/read.ts';
import { findLiveThread } from '../../src/proc/stat.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder, state } from '../support/programs.ts';
import { PATIENCE, startWatcher } from './support.ts';

const isWaiting = (pid: number) =>
  readText(`/proc/${pid}/cmdline`)?.includes('stand-by') && readText(`/proc/${pid}/maps`)?.includes('koffi');

async function findStandby(parent: number, ...except: number[]) {
  const list = () => listDescendants([parent]).filter((pid) => isWaiting(pid) && !except.includes(pid));
  await expect.poll(list, PATIENCE).toHaveLength(1);
  return list()[0] as number;
}

const untilEnded = (pid: number) => expect.poll(() => findLiveThread(pid), PATIENCE).toBeUndefined();

/** A watcher of one job. Its images go through commands that note which dumptop ran them. */
async function watchHolder(box = sandbox(), program?: string) {
  const holder = await startHolder();
  const [image, runner] = [join(box.folder, '$DUMPTOP_PID'), join(box.folder, 'runner')];
  const pipes = [
    '--pipe',
    `echo $PPID > ${runner}; cat > ${image}`,
    '--restore-pipe',
    `echo $PPID > ${runner}; cat ${image}`,
  ];
  const watcher = await startWatcher({ ...box, program }, '-p', holder.pid, '--stopped-for', '0', ...pipes);
  const step = async (signal: NodeJS.Signals, event: string) => {
    const count = watcher.all(event).length + 1;
    holder.child.kill(signal);
    await watcher.until(event, holder.pid, count);
    expect(watcher.all('failed')).toEqual([]);
    return Number(readFileSync(runner, 'utf8'));
  };
  return { holder, watcher, dump: () => step('SIGSTOP', 'dumped'), restore: () => step('SIGCONT', 'restored') };
}

describe.skipIf(lacks("the watcher's standby", 'gcc', 'root'))("the watcher's standby", () => {
  test('makes one dump or restore, and the last ends with a watcher that is killed', async () => {
    const { holder, watcher, dump, restore } = await watchHolder();
    const first = await findStandby(watcher.pid);
    expect(await dump()).toBe(first);
    const second = await findStandby(watcher.pid, first);
    expect(await restore()).toBe(second);
    expect(await holder.ask()).toBe('whole');
    const third = await findStandby(watcher.pid, second);
    await watcher.stop('SIGKILL');
    await untilEnded(third);
  });

  test('is replaced after it is killed, and passed over while it is stopped or dumped', async () => {
    const { holder, watcher, dump, restore } = await watchHolder();
    const killed = await findStandby(watcher.pid);
    process.kill(killed, 'SIGKILL');
    const stopped = await findStandby(watcher.pid, killed);
    process.kill(stopped, 'SIGSTOP');
    await expect.poll(() => state(stopped), PATIENCE).toBe('T');
    expect(await dump()).not.toBe(stopped);
    await untilEnded(stopped);
    const dumped = await findStandby(watcher.pid);
    expect(await sandbox().run(['dump', '--force', dumped])).toMatchObject({ exitCode: 0 });
    expect(await restore()).not.toBe(dumped);
    await untilEnded(dumped);
    expect(await holder.ask()).toBe('whole');
    const last = await findStandby(watcher.pid);
    expect(await watcher.stop()).toBe(0);
    await untilEnded(last);
  });

  test('gives way to an upgraded program, and stands in for one that is missing', async () => {
    const box = sandbox();
    const dist = join(box.folder, 'dist');
    cpSync(join(ROOT, 'dist'), dist, { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(box.folder, 'node_modules'));
    const program = join(dist, 'dumptop.js');
    const { holder, watcher, dump, restore } = await watchHolder(box, program);
    const old = await findStandby(watcher.pid);
    cpSync(program, `${program}.new`, { preserveTimestamps: true });
    renameSync(`${program}.new`, program);
    expect(await dump()).not.toBe(old);
    await untilEnded(old);
    const last = await findStandby(watcher.pid);
    renameSync(program, `${program}.gone`);
    expect(await restore()).toBe(last);
    expect(await holder.ask()).toBe('whole');
  });

  test('gives way to an upgraded Node, and not to a new link to the same one', async () => {
    const box = sandbox();
    const node = join(box.folder, 'node');
    cpSync(process.execPath, node);
    const underCopy = { ...box, prefix: ['sh', '-c', 'shift; exec "$0" "$@"', node] };
    const { watcher, dump, restore } = await watchHolder(underCopy);
    const first = await findStandby(watcher.pid);
    linkSync(node, `${node}.link`);
    expect(await dump()).toBe(first);
    const old = await findStandby(watcher.pid, first);
    cpSync(node, `${node}.new`, { preserveTimestamps: true });
    renameSync(`${node}.new`, node);
    expect(await restore()).not.toBe(old);
  });

  test('that ends just as it is given its command is made up for at once', async () => {
    const [box, holder] = [sandbox(), await startHolder()];
    const image = join(box.folder, 'image');
    await box.json('dump', holder.pid, '-o', image);
    using standby = new Standby();
    standby.prepare(performance.now());
    let wasKilled = false;
    const assign = (args: readonly string[]) => {
      const assigned = standby.assign(args);
      wasKilled = assigned?.process.kill('SIGKILL') ?? false;
      return assigned;
    };
    const { failure } = await client.restore([holder.pid], { input: image }, { standby: { assign } });
    expect({ wasKilled, failure }).toEqual({ wasKilled: true, failure: undefined });
    expect(await holder.ask()).toBe('whole');
  });
});
