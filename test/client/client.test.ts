import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as client from '../../src/client/commands.ts';
import { startWatcher, stopWatcher } from '../../src/client/watcher.ts';
import { isDumped } from '../../src/engine/state.ts';
import { readStatus } from '../../src/proc/status.ts';
import { findTarget, isAlive } from '../../src/proc/target.ts';
import { sandbox } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { startHolder } from '../support/programs.ts';

const NOBODY = 2 ** 22;

async function setUp() {
  const box = sandbox();
  vi.stubEnv('DUMPTOP_DIR', box.store);
  onTestFinished(() => void vi.unstubAllEnvs());
  const holder = await startHolder(8);
  return { box, holder, pid: holder.pid, target: findTarget(holder.pid) };
}

describe.skipIf(lacks('the client', 'gcc', 'root'))('the client', () => {
  test('gives the results, the progress and each failure', async () => {
    const { holder, pid } = await setUp();
    const phases = new Set();
    const dumped = await client.dump([pid, NOBODY], { label: '--all' }, { onProgress: (at) => phases.add(at.phase) });
    expect(dumped.value).toMatchObject([{ pid, name: 'holder', place: 'store' }]);
    expect(dumped.failure).toMatchObject({ kind: 'not-found', message: 'there is no such process' });
    expect(dumped.failures).toMatchObject([{ pid: NOBODY, name: null, error: { kind: 'not-found' } }]);
    expect(dumped.complaint).toBe(`Cannot dump ${NOBODY}: there is no such process.`);
    expect([...phases]).toEqual(expect.arrayContaining(['holding', 'writing', 'freeing']));
    const [{ id, path }] = dumped.value;
    expect((await client.inspect(path)).value).toMatchObject({ id });
    expect(await client.prune()).toMatchObject({ value: [], failure: undefined });
    expect(await client.restore([pid])).toMatchObject({ value: [{ pid, id }], failure: undefined, complaint: '' });
    expect(await holder.ask()).toBe('whole');
    const { value: report } = await client.maps(pid, { quick: true });
    expect(report.areas).toHaveLength(report.areaCount);
  });

  test("takes nothing that a pipe command prints for dumptop's own word", async () => {
    const { holder, pid } = await setUp();
    const forged = `{"type":"output","value":{"pid":1}}`;
    const pipe = `cat >/dev/null; echo '${forged}' >&2; echo "dumptop: no$DUMPTOP_CHANNEL" >&2; exit 3`;
    const { value, failure, stderr } = await client.dump([pid], { pipe });
    expect(value).toEqual([]);
    expect(failure).toMatchObject({ kind: 'failed', message: 'the command failed with exit code 3' });
    expect(stderr).toBe(`${forged}\ndumptop: no\n`);
    expect(await holder.ask()).toBe('whole');
  });

  test('waits for the handover, and never touches the process if that fails', async () => {
    const { box, pid, target } = await setUp();
    const failing = () => Promise.reject(new Error('no'));
    expect((await client.dump([pid], {}, { onReady: failing })).failure?.message).toBe('a callback threw: no');
    expect(readdirSync(box.store)).toEqual([]);
    let tracer: number | undefined;
    const onReady = async () => {
      await new Promise((resolve) => setTimeout(resolve, 300));
      tracer = readStatus(pid)?.tracerPid;
      expect(isDumped(target)).toBe(false);
    };
    expect((await client.dump([pid], { expect: [target] }, { onReady })).failure).toBeUndefined();
    expect([tracer, isDumped(target)]).toEqual([0, true]);
  });

  test('refuses a PID with another start time', async () => {
    const { pid, target } = await setUp();
    const { failure } = await client.dump([pid], { expect: [{ pid, startTicks: target.startTicks - 1 }] });
    expect(failure).toMatchObject({ kind: 'not-found', message: expect.stringContaining('has its PID now') });
  });

  test.each(['abort', 'silence', 'kill'])('after %s the failure is typed, and the process goes on', async (how) => {
    const { box, holder, pid } = await setUp();
    const cancelling = new AbortController();
    const file = join(box.folder, 'parent');
    const controls = { signal: cancelling.signal, maxSilenceMs: how === 'silence' ? 2000 : undefined };
    const running = client.dump([pid], { pipe: `echo $PPID > ${file}; cat >/dev/null; sleep 5` }, controls);
    if (how !== 'silence') await expect.poll(() => readFileSync(file, 'utf8')).toMatch(/\n/);
    if (how === 'abort') cancelling.abort();
    if (how === 'kill') process.kill(Number(readFileSync(file, 'utf8')), 'SIGKILL');
    const killed = { kind: 'failed', message: 'dumptop dump was killed by SIGKILL' };
    expect((await running).failure).toMatchObject(how === 'kill' ? killed : { kind: 'cancelled' });
    expect(await holder.ask()).toBe('whole');
  });

  test.each(['freeing', 'dumped'])('with wake, a cancel when it is just %s restores the process', async (moment) => {
    const { holder, pid } = await setUp();
    const cancelling = new AbortController();
    const onProgress = ({ phase }) => phase === moment && cancelling.abort();
    const { value } = await client.dump([pid], { wake: true }, { signal: cancelling.signal, onProgress });
    cancelling.abort();
    expect(value).toMatchObject([{ pid }]);
    await expect.poll(() => isDumped(findTarget(pid)), { timeout: 10_000 }).toBe(false);
    expect(await holder.ask()).toBe('whole');
  });

  test("gives the command's own complaint about a value", async () => {
    const { failure } = await client.dump([NOBODY], { compress: 'rar' });
    expect(failure).toMatchObject({ kind: 'usage', message: expect.stringContaining("'rar' is invalid") });
  });

  test('starts a watcher, reads its events, and stops it', async () => {
    const { pid } = await setUp();
    const events = [];
    const watcher = await startWatcher({ pids: [pid] }, { onEvent: ({ event }) => events.push(event) });
    expect((await watcher.stop()).failure).toBeUndefined();
    expect([events[0], events.at(-1)]).toEqual(['start', 'stop']);
    const background = findTarget((await startWatcher({ pids: [pid] }, { inBackground: true })).pid);
    await stopWatcher(background);
    expect(isAlive(background)).toBe(false);
    const message = `cannot watch ${NOBODY}: there is no such process`;
    await expect(startWatcher({ pids: [NOBODY] })).rejects.toMatchObject({ kind: 'not-found', message });
  });
});
