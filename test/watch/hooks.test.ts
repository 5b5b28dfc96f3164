import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findLiveThread } from '../../src/proc/stat.ts';
import { HOOK_LIMITS, Hook } from '../../src/watch/hooks/hook.ts';
import { sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, start, startHolder } from '../support/programs.ts';
import { startWatcher, uniqueTag } from './support.ts';

const linesOf = (file: string) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
const isRunning = (pid: string) => findLiveThread(Number(pid)) !== undefined;
const NEVER = 3_600_000;

describe.skipIf(lacks('--on-event', 'gcc', 'ptrace'))('watch --on-event', () => {
  test('gives each event to the command as text, up to the last after a Ctrl-C', async () => {
    const box = sandbox();
    const name = '$(>a)`>b`\'"\\\n;';
    copyFileSync(compile('holder'), join(box.folder, name));
    const job = start(`./${name}`, ['16'], { cwd: box.folder });
    expect(await job.nextLine()).toBe('ready');
    job.child.kill('SIGSTOP');
    const command = `cd ${box.folder}; cat >> json; echo no part of the log; grep VmLck /proc/$$/status | cat - /proc/self/oom_score_adj | xargs > limits
      printf '%s|%s|%s|%s\\n' "$DUMPTOP_EVENT" "$DUMPTOP_PID" "$DUMPTOP_UID" "$DUMPTOP_NAME" >> variables`;
    const watcher = await startWatcher(box, '-p', job.pid, '--stopped-for', '0', '--on-event', command);
    await watcher.until('dumped');
    process.kill(-watcher.pid, 'SIGINT');
    expect(await watcher.exited).toBe(0);
    expect(linesOf(join(box.folder, 'json')).sort()).toEqual(watcher.events.map((one) => JSON.stringify(one)).sort());
    const subject = `${job.pid}|${process.getuid()}|${name.replace('\n', '?')}`;
    expect(linesOf(join(box.folder, 'variables')).sort()).toEqual([
      ...['dump', 'dumped', 'restore', 'restored'].map((event) => `${event}|${subject}`).sort(),
      'start|||',
      'stop|||',
    ]);
    expect(linesOf(join(box.folder, 'limits'))).toEqual(['VmLck: 0 kB 1000']);
    expect(['a', 'b'].flatMap((file) => [file, join(box.folder, file)]).filter(existsSync)).toEqual([]);
  });

  test('dumps and restores past commands that hang or fail, and leaves none behind', async () => {
    const [box, job] = [sandbox(), await startHolder(16)];
    const hanging = `sleep 1000 & echo $! >> ${box.folder}/pids; wait`;
    const options = ['--stopped-for', '0', '--on-event', hanging, '--on-event', 'exit 7'];
    const watcher = await startWatcher(box, '-p', job.pid, ...options);
    job.child.kill('SIGSTOP');
    await watcher.until('dumped');
    job.child.kill('SIGCONT');
    expect(await job.ask()).toBe('whole');
    await expect.poll(() => linesOf(join(box.folder, 'pids')).filter(isRunning)).toHaveLength(HOOK_LIMITS.atOnce);
    expect(await watcher.stop()).toBe(0);
    expect(watcher.all('warning').map(({ reason }) => reason)).toEqual([
      'the --on-event command failed with exit code 7',
      'the --on-event command was killed as the watcher ended, and missed 2 events',
    ]);
    await expect.poll(() => linesOf(join(box.folder, 'pids')).filter(isRunning)).toEqual([]);
  });

  test('never chooses what a command has left in the background', async () => {
    const [box, tag] = [sandbox(), uniqueTag()];
    const program = join(box.folder, tag);
    copyFileSync(compile('holder'), program);
    const leave = `[ $DUMPTOP_EVENT = start ] || exit 0; cd ${box.folder}; mkfifo in; ${program} 16 <> in > out & echo $! > pid`;
    const watcher = await startWatcher(box, '--match', `^${program}`, '--stopped-for', '0', '-n', '--on-event', leave);
    await expect.poll(() => linesOf(join(box.folder, 'out'))).toEqual(['ready']);
    const orphan = Number(linesOf(join(box.folder, 'pid'))[0]);
    onTestFinished(() => void process.kill(orphan, 'SIGKILL'));
    process.kill(orphan, 'SIGSTOP');
    const job = start(program, ['16']);
    expect(await job.nextLine()).toBe('ready');
    job.child.kill('SIGSTOP');
    await watcher.until('dump', job.pid);
    await watcher.stop();
    expect(watcher.all('dump').map(({ pid }) => pid)).toEqual([job.pid]);
  });
});

describe('a hook', () => {
  function open(command: string, limits = {}) {
    const [file, warnings] = [join(scratchFolder(), 'ran'), []];
    const hook = new Hook(`${command}; echo $DUMPTOP_PID >> ${file}`, (reason) => warnings.push(reason), {
      ...HOOK_LIMITS,
      orderMs: NEVER,
      partingMs: NEVER,
      ...limits,
    });
    const run = async (pids: number[], message = '') => {
      for (const pid of pids) hook.add({ time: '', event: 'dump', pid, message });
      await hook.close();
      return { ran: linesOf(file).map(Number), warnings };
    };
    return run;
  }

  test('keeps the order, also if the command reads none of a long event', async () => {
    const run = open('[ $DUMPTOP_PID != 1 ] || sleep 0.2');
    expect(await run([1, 2, 3], 'x'.repeat(70_000))).toEqual({ ran: [1, 2, 3], warnings: [] });
  });

  test('drops the oldest of too many events', async () => {
    const result = await open(':', { waiting: 2 })([1, 2, 3, 4]);
    expect(result).toEqual({ ran: [3, 4], warnings: [expect.stringContaining('misses the oldest')] });
  });

  test.for([
    ['sleep 1000', 'was killed after 2 s'],
    ['kill -KILL 0', 'lost its shell'],
  ])('goes on after `%s`', async ([command, warning]) => {
    const result = await open(`[ $DUMPTOP_PID != 1 ] || ${command}`, { atOnce: 1, runMs: 2000 })([1, 2]);
    expect(result).toEqual({ ran: [2], warnings: [expect.stringContaining(warning)] });
  });
});
