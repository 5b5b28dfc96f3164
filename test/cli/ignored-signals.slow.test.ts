import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { isDumped } from '../../src/engine/state.ts';
import { findTarget, isAlive } from '../../src/proc/target.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder } from '../support/programs.ts';

const [HUP, INT, QUIT, PIPE, TERM] = [0x1, 0x2, 0x4, 0x1000, 0x4000];
const SHOW_IGNORED = 'grep SigIgn /proc/self/status';
const maskIn = (text: string) => Number.parseInt(/SigIgn:\s+(\w+)/.exec(text)?.[1] ?? '', 16);

/** `$D` starts dumptop in a line of sh, which runs in a session of its own. */
function setUp(way: string) {
  const box = sandbox();
  const bin = join(box.folder, 'dumptop');
  // As npm installs it.
  symlinkSync(DUMPTOP, bin);
  const D = { bin, node: `${process.execPath} ${DUMPTOP}`, 'bash as sh': `bash --posix ${bin}` }[way];
  const options = { cwd: box.folder, env: { ...process.env, ...box.env, D } };
  return {
    box,
    run: async (line: string, shell = 'sh') => (await execa(shell, ['-c', line], options)).stdout,
    begin: (line: string) => start('sh', ['-c', line], options),
    read: (file: string) => readFileSync(join(box.folder, file), 'utf8'),
  };
}

describe.skipIf(lacks('ignored signals', 'gcc', 'root')).each(['bin', 'node'])('started through %s', (way) => {
  test('nohup dumptop watch & goes on after a hang-up or Ctrl-C, and stops at SIGTERM', async () => {
    const [{ begin, read }, holder] = [setUp(way), await startHolder(1)];
    const shell = begin(`nohup $D watch -p ${holder.pid} --json >log 2>&1 & echo $!`);
    const watcher = findTarget(Number(await shell.nextLine()));
    await expect.poll(() => read('log')).toContain('"start"');
    for (const signal of ['SIGHUP', 'SIGINT', 'SIGQUIT']) process.kill(-shell.pid, signal);
    await sleep(700);
    expect(isAlive(watcher)).toBe(true);
    expect(read('log')).not.toContain('"stop"');
    process.kill(watcher.pid, 'SIGTERM');
    await expect.poll(() => read('log')).toContain('"stop"');
  });

  test('a watcher without nohup stops at a hang-up', async () => {
    const [{ begin }, holder] = [setUp(way), await startHolder(1)];
    const watcher = begin(`exec $D watch -p ${holder.pid}`);
    await watcher.nextLine();
    watcher.child.kill('SIGHUP');
    expect(await watcher.exited).toBe(0);
  });

  test('nohup dump --wake and its --pipe command go on after a hang-up', async () => {
    const [{ box, begin, read }, holder] = [setUp(way), await startHolder(1)];
    const target = findTarget(holder.pid);
    const pipes = `--pipe 'touch began; sleep 1; cat >image' --restore-pipe 'cat image'`;
    const waiter = begin(`exec nohup $D dump ${holder.pid} --wake ${pipes} >log 2>&1`);
    await expect.poll(() => existsSync(join(box.folder, 'began'))).toBe(true);
    process.kill(-waiter.pid, 'SIGHUP');
    await expect.poll(() => read('log')).toContain('Waiting for');
    process.kill(-waiter.pid, 'SIGHUP');
    await sleep(700);
    expect(isDumped(target)).toBe(true);
    waiter.child.kill('SIGINT');
    expect(await waiter.exited).toBe(0);
    expect(await holder.ask()).toBe('whole');
  });

  test("a watcher's dump ignores what the watcher does", async () => {
    const [{ begin, read }, large, small] = [setUp(way), await startHolder(24), await startHolder(12)];
    const pipes = `--pipe '${SHOW_IGNORED} >mask; cat >$DUMPTOP_PID' --restore-pipe 'cat $DUMPTOP_PID'`;
    const watcher = begin(`exec nohup $D watch -p ${large.pid},${small.pid} --budget 32M ${pipes} >log 2>&1`);
    await expect.poll(() => maskIn(read('mask'))).toBe(HUP);
    watcher.child.kill('SIGTERM');
    expect(await watcher.exited).toBe(0);
  });
});

describe.each(['bin', 'bash as sh', 'node'])('dumptop run through %s', (way) => {
  const cases = [
    ['%', 0],
    ['nohup %', HUP],
    ['% & wait', INT | QUIT],
    ["trap '' INT; %; :", INT],
    [`bash -c "trap '' INT; %; :"`, INT],
    [`bash -c "trap '' INT QUIT; env --default-signal %; :"`, 0],
    ...(way === 'node' ? [] : [["trap '' TERM PIPE; exec %", TERM | PIPE]]),
  ];

  test.each(cases)('passes on what `%s` ignores, and no more', async (line, mask) => {
    expect(maskIn(await setUp(way).run(line.replace('%', `$D run -- ${SHOW_IGNORED}`)))).toBe(mask);
  });

  test('passes on the environment, with names that a shell would drop, and nothing of its own', async () => {
    const line = `greet() { echo "it's me"; }; export -f greet; env 'a.b=1 2' $D run -- bash -c 'greet; printenv a.b; env | grep ^DUMPTOP_ | cut -d= -f1 | grep -v _TEST_ | sort'`;
    const ofSandbox = ['DUMPTOP_DIR', 'DUMPTOP_LOG_DIR', 'DUMPTOP_RUN_DIR', 'DUMPTOP_SOCKET'];
    expect(await setUp(way).run(line, 'bash')).toBe(["it's me", '1 2', ...ofSandbox].join('\n'));
  });
});
