// A figure that is missing or impossible is unknown. The made-up ones stand in a /proc that only dumptop sees.
import { writeFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { parseBuffers } from '../../src/engine/hazards/io-uring.ts';
import { readMachineRoom } from '../../src/proc/memory.ts';
import { applyPolicy, parsePlacements, parseReservedPages } from '../../src/proc/numa.ts';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { compile, MIB, start, startHolder } from '../support/programs.ts';
import { openScreen } from '../support/screen.ts';

const FULL = { MemTotal: 4194304, MemFree: 2048, MemAvailable: 4096, SwapTotal: 1024, SwapFree: 0 };
const meminfo = (changes: object) =>
  Object.entries({ ...FULL, ...changes })
    .flatMap(([name, kib]) => (kib === undefined ? [] : `${name}: ${kib} kB\n`))
    .join('');

test.for([
  [{ SwapFree: 1024 }, 5, undefined],
  [{ SwapFree: 1025 }, 4, 'an impossible SwapFree'],
  [{ SwapFree: '18446744073709551612' }, 4, 'an impossible SwapFree'],
  [{ SwapFree: -4096 }, 4, 'an impossible SwapFree'],
  [{ SwapTotal: '9007199254740988', SwapFree: '9007199254740988' }, 4, 'an impossible SwapTotal'],
  [{ SwapTotal: undefined, SwapFree: 1024 }, 4, 'no SwapTotal'],
  [{ MemAvailable: 4194305 }, 2, 'an impossible MemAvailable'],
  [{ MemAvailable: 'many' }, 2, 'an impossible MemAvailable'],
  [{ MemAvailable: undefined }, 2, 'no MemAvailable'],
  [{ MemAvailable: undefined, MemFree: 4194305 }, 0, 'no MemAvailable'],
] as const)('with %j there are %d MiB of room', ([changes, mib, doubt]) => {
  const { availableBytes, swapFreeBytes, memoryDoubt, swapDoubt } = readMachineRoom(meminfo(changes));
  expect(availableBytes + swapFreeBytes).toBe(mib * MIB);
  expect(memoryDoubt ?? swapDoubt).toBe(doubt && `/proc/meminfo has ${doubt}`);
});

test.for([
  ['default', [0, 1, 2]],
  ['prefer:1', [0, 1, 2]],
  ['interleave:0-1', [0, 1, 2]],
  ['bind:1', [1]],
  ['bind=static|balancing:1-2,5', [1, 2]],
  ['bind:5', [0, 1, 2]],
] as const)('the policy %s leaves the nodes %j', ([policy, nodes]) => {
  const [placement] = parsePlacements(`7f00 ${policy} file=/a\\040anon\\0759 anon=3 dirty=3 N1=3\n`);
  expect(placement).toEqual({ start: 0x7f00, policy, anonPages: 3 });
  expect(applyPolicy(placement.policy, [0, 1, 2])).toEqual(nodes);
});

test('a node keeps back what the kernel protects in each of its zones', () => {
  const zone = (node: number, managed: number, protection: string) =>
    `Node ${node}, zone X\n        high     10\n        managed  ${managed}\n        protection: (${protection})\n  high:  99\n`;
  const reserved = parseReservedPages(zone(0, 50, '0, 90') + zone(0, 500, '0, 5') + zone(1, 500, '0, 0'));
  expect(Object.fromEntries(reserved)).toEqual({ 0: 65, 1: 10 });
});

test("a ring's buffers are known only if all are listed", () => {
  const info = 'UserFiles:\t0\nUserBufs:\t3\n    0: 0x1000/16\n    1: <none>\n    2: 0x0/0\nPollList:\n';
  expect(parseBuffers(info)).toEqual([[0x1000, 0x1010]]);
  expect(parseBuffers('UserFiles:\t0\nUserBufs:\t3\nPollList:\n')).toBeUndefined();
  expect(parseBuffers('pos:\t0\n')).toBeUndefined();
});

const after = (mount: string) => ['unshare', '--mount', 'sh', '-ec', `${mount}; exec "$@"`, 'sh'];
const runAfter = ([file, ...words]: string[], env: Record<string, string>, ...args: string[]) =>
  execa(file, [...words, process.execPath, DUMPTOP, ...args], { env, reject: false });

describe.skipIf(lacks('a /proc of its own', 'gcc', 'tmux', 'root'))('in a container', () => {
  test('an impossible SwapFree is no room for a restore, and doctor names it', async () => {
    const [holder, box] = [await startHolder(32), sandbox()];
    writeFileSync(join(box.folder, 'meminfo'), meminfo({ SwapFree: 2 ** 30 }));
    const prefix = after(`mount --bind ${box.folder}/meminfo /proc/meminfo`);
    await box.json('dump', holder.pid);
    expect(await runAfter(prefix, box.env, 'restore', `${holder.pid}`)).toMatchObject({
      exitCode: 6,
      stderr: expect.stringContaining('has 4.0 MiB available'),
    });
    expect((await runAfter(prefix, box.env, 'doctor')).stdout).toMatch(/memory +warn .*an impossible SwapFree/);
    await box.json('restore', holder.pid);
    expect(await holder.ask()).toBe('whole');
  });

  // On Linux 7.3, VmPin leaves out a ring that root has made.
  test.for(['buffers', 'scattered-buffers', 'buffer-rings'])('a fork must have room for %s', async (how, { skip }) => {
    const [program, box] = [start(compile('confined'), [how, '64']), sandbox()];
    const greeting = await program.nextLine();
    skip(greeting !== 'ready' && !process.env.DUMPTOP_TEST_STRICT, 'this kernel lacks the feature');
    writeFileSync(join(box.folder, 'meminfo'), meminfo({ MemAvailable: 32768 }));
    const prefix = after(`mount --bind ${box.folder}/meminfo /proc/meminfo`);
    expect(await runAfter(prefix, box.env, 'dump', `${program.pid}`, '--engine', 'ptrace')).toMatchObject({
      exitCode: 4,
      stderr: expect.stringMatching(/must fork.* may need 6\d MiB, and the machine has 32 MiB/),
    });
    await box.json('dump', program.pid);
    await box.json('restore', program.pid);
    expect(await program.ask()).toBe('whole');
  });

  test('with subset=pid, %MEM is right, and watch and doctor say what is missing', async () => {
    const [holder, box] = [await startHolder(64), sandbox()];
    const prefix = after('mount -t proc -o subset=pid proc /proc');
    const list = ['list', '--json', '-p', `${holder.pid}`];
    const [{ memoryPercent }] = JSON.parse((await runAfter(prefix, box.env, ...list)).stdout);
    expect(memoryPercent).toBeGreaterThanOrEqual(Math.floor((1000 * 64 * MIB) / totalmem()) / 10);
    expect(memoryPercent).toBeCloseTo((await box.json('list', '-p', holder.pid))[0].memoryPercent, 0);
    expect((await runAfter(prefix, box.env, 'doctor')).stdout).toMatch(/memory +warn .*meminfo is hidden/);

    const watch = ['watch', '-n', '-p', `${holder.pid}`, '--min-available', '20%'];
    const watcher = start(prefix[0], [...prefix.slice(1), process.execPath, DUMPTOP, ...watch]);
    expect(await watcher.nextLine()).toContain('keeping 20% available');
    expect(await watcher.nextLine()).toMatch(/meminfo is hidden, so --min-available and --max-pressure can't/);

    const screen = await openScreen([holder.pid], { box, prefix });
    await screen.shows(/Swap .*unknown[\s\S]*Available at least \d[\s\S]* \d+\.\d .*holder/);
  });
});
