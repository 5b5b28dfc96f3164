// The library as its users get it: packed, and unpacked into a project that has no other types.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { isDumped } from '../../src/engine/state.ts';
import { findTarget } from '../../src/proc/target.ts';
import { ROOT, sandbox } from '../support/dumptop.ts';
import { startFamily } from '../support/family.ts';
import { lacks } from '../support/needs.ts';
import { start, startHolder, state } from '../support/programs.ts';

const NOBODY = 2 ** 22;
const PAGE = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
const example = (language: string) => PAGE.split(`\`\`\`${language}\n`)[1].split('```')[0];

let project: string;
let scripts = 0;

beforeAll(async () => {
  project = mkdtempSync('/var/tmp/dumptop-test-');
  const home = join(project, 'node_modules/dumptop');
  mkdirSync(home, { recursive: true });
  await execa('npm', ['pack', '--silent', '--pack-destination', project], { cwd: ROOT });
  const tarball = readdirSync(project).find((name) => name.endsWith('.tgz'));
  await execa('tar', ['-xzf', join(project, tarball), '--strip-components=1', '-C', home]);
  for (const name of ['koffi', '@koromix']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name));
  }
});
afterAll(() => rmSync(project, { recursive: true }));

function save(name: string, text: string) {
  writeFileSync(join(project, name), text);
  return join(project, name);
}

/** A program around `body`, in which `lib` is the library and `caught` gives the fields of a rejection. */
function script(body: string) {
  const caught = 'const caught = (p) => p.then(() => "resolved", (e) => ({ ...e, message: e.message }));';
  const main = `console.log(JSON.stringify(await (async () => { ${body} })()));`;
  return save(`script${scripts++}.mjs`, `import * as lib from 'dumptop';\n${caught}\n${main}`);
}

async function evaluate(box, body: string, { env = {}, nodeFlags = [] } = {}) {
  const options = { cwd: box.folder, env: { ...box.env, ...env } };
  const { stdout, stderr } = await execa(process.execPath, [...nodeFlags, script(body)], options);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

const startScript = (box, body: string) =>
  start(process.execPath, [script(body)], { cwd: box.folder, env: { ...process.env, ...box.env } });

test('its types hold under tsc --strict --module nodenext, for import and for require', async () => {
  const typed = `import { dump, DumptopError, listProcesses, restore, type Progress } from 'dumptop';
    export async function cycle(signal: AbortSignal): Promise<number | string> {
      const pids = (await listProcesses({ pids: [1] })).map((row) => row.pid);
      const onProgress = (progress: Progress) => console.log(progress.doneBytes.toFixed());
      // @ts-expect-error
      await dump(pids, { compress: 'rar' });
      // @ts-expect-error
      (await restore(pids))[0].freedBytes;
      try {
        return (await dump(pids, { compress: 'zstd', engine: 'ptrace', signal, onProgress }))[0].freedBytes;
      } catch (error) {
        return error instanceof DumptopError && error.kind === 'no-room' ? error.remedy : 0;
      }
    }`;
  const files = [save('typed.mts', typed), save('typed.cts', typed), save('page.mts', example('ts'))];
  const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--strict', '--module', 'nodenext', '--noEmit', ...files];
  expect(await execa(process.execPath, tsc, { cwd: project, reject: false })).toMatchObject({
    stdout: '',
    exitCode: 0,
  });
  const required = await execa(process.execPath, ['-p', "typeof require('dumptop').dump"], { cwd: project });
  expect(required.stdout).toBe('function');
});

test('bad options are refused by name, and no text or PID becomes a flag', async () => {
  const calls = {
    "dump(['--force'])": "for a PID, got '--force'",
    'dump([-1])': 'for a PID, got -1',
    'dump([1.5])': 'for a PID, got 1.5',
    'dump(740)': 'expected an array for the PIDs',
    'dump([])': "missing required argument 'pid'",
    "restore(['--all'])": 'for a PID',
    'restore([])': 'expected either PIDs or --all',
    'dump([N], null)': 'expected an object for the options',
    'dump([N], { froce: true })': 'there is no option "froce"',
    "dump([N], { force: 'no' })": 'expected true or false for force',
    "dump([N], { output: '' })": 'for output',
    "dump([N], { output: '/dev/fd/3', force: true })": 'not a descriptor',
    "dump([N], { label: 'a\\0b' })": 'has no NUL',
    "dump([N], { compress: '--force' })": "'--force' is invalid",
    'dump([N], { signal: {} })': 'an AbortSignal',
    'dump([N], { onProgress: 1 })': 'a function for onProgress',
    "dump('740')": 'expected an array for the PIDs',
    "dump([N], { unit: 'none' })": 'expected PIDs, or one name',
    "maps('1')": 'for a PID',
    "listProcesses({ pids: '1' })": 'an array',
    'images({ prune: true })': 'there is no option "prune"',
    'watch({ pids: [], dryRun: true }).next()': 'at least one value',
    'watch({ pids: [N], match: /a/i, dryRun: true }).next()': 'without flags',
  };
  const all = Object.keys(calls).map((call) => `await caught(lib.${call})`);
  expect(await evaluate(sandbox(), `const N = ${NOBODY}; return [${all}]`)).toMatchObject(
    Object.values(calls).map((text) => ({
      name: 'DumptopError',
      kind: 'usage',
      message: expect.stringContaining(text),
    })),
  );
});

describe.skipIf(lacks('the library', 'gcc', 'root'))('the library', () => {
  test('runs the example of its page', async () => {
    const [box, holder] = [sandbox(), await startHolder(16)];
    const args = [save('page.mjs', example('js')), String(holder.pid)];
    const { stdout, stderr } = await execa(process.execPath, args, { env: box.env });
    expect(stdout).toMatch(/^holder holds 1\d MiB\nfreed 1\d MiB\nholder is dumped: idle notebook\nit runs again$/);
    expect(stderr).toContain('reading');
    expect(await holder.ask()).toBe('whole');
  });

  test("takes a program's name in place of PIDs", async () => {
    const { name, pids, ask } = await startFamily();
    const each = pids.map((pid) => ({ pid }));
    const got = await evaluate(
      sandbox(),
      `return [
        (await lib.listProcesses({ name: '${name}' })).length,
        await lib.maps('${name}', { includeNamed: true }),
        await lib.dump('${name}', { includeNamed: true }),
        await lib.restore([], { name: '${name}' }),
      ]`,
    );
    expect(got).toMatchObject([3, each, each, each]);
    expect(await ask()).toBe('whole');
  });

  test('gives what --json does, and takes text that looks like a flag as text', async () => {
    const [box, { pid, ask }] = [sandbox(), await startHolder(4)];
    const got = await evaluate(
      box,
      `return {
        list: await lib.listProcesses({ pids: [${pid}] }),
        none: await lib.listProcesses({ pids: [] }),
        maps: await lib.maps(${pid}),
        dump: await lib.dump([${pid}], { output: '--force', label: '--tree', compress: 'zstd', tree: undefined }),
        inspect: await lib.inspect('--force'),
        images: (await lib.images()).filter((image) => image.pid === ${pid}),
        prune: await lib.prune(),
      }`,
    );
    expect(got).toMatchObject({
      none: [],
      prune: [],
      dump: [{ path: join(box.folder, '--force'), compression: 'zstd' }],
    });
    expect(got.images).toMatchObject([{ label: '--tree' }]);
    expect(got.images).toEqual((await box.json('images')).filter((image) => image.pid === pid));
    expect(got.inspect).toEqual(await box.json('inspect', './--force'));
    const [restored] = await evaluate(box, 'return lib.restore([], { all: true })');
    const keys = (...values) => values.map((value) => Object.keys(value));
    const maps = await box.json('maps', pid);
    const printed = [await box.json('list', '-p', pid), await box.json('dump', pid), await box.json('restore', pid)];
    expect(keys(got.list[0], got.dump[0], restored)).toEqual(keys(...printed.flat()));
    expect(keys(got.maps, got.maps.areas[0])).toEqual(keys(maps, maps.areas[0]));
    expect(await ask()).toBe('whole');
  });

  test('rejects with the kind, the remedy and the results of those that succeeded', async () => {
    const [box, a, b] = [sandbox(), await startHolder(1), await startHolder(1)];
    const [partly, taken, early, late] = await evaluate(
      box,
      `const cancelling = new AbortController();
      const stuck = { pipe: 'sleep 100', signal: cancelling.signal, onProgress: () => cancelling.abort() };
      return [
        await caught(lib.dump([${NOBODY}, ${a.pid}], { output: './' })),
        await caught(lib.dump([${b.pid}], { output: (await lib.images()).find(({ pid }) => pid === ${a.pid}).path })),
        await caught(lib.dump([${b.pid}], { signal: AbortSignal.abort() })),
        await caught(lib.dump([${b.pid}], stuck)),
      ]`,
    );
    expect(partly).toMatchObject({
      kind: 'not-found',
      message: `cannot dump ${NOBODY}: there is no such process`,
      results: [{ pid: a.pid, freedBytes: expect.any(Number) }],
      failures: [{ pid: NOBODY, error: { kind: 'not-found' } }],
    });
    expect(taken).toMatchObject({ kind: 'refused', remedy: 'Name another file.', results: [] });
    expect([early.kind, late.kind]).toEqual(['cancelled', 'cancelled']);
    expect(await b.ask()).toBe('whole');
  });

  test("leaves the caller's process as it was, and minds neither its options for Node nor a deleted directory", async () => {
    const [box, { pid, ask }] = [sandbox(), await startHolder(1)];
    const onlyScripts = save('only.cjs', "if (process.argv[1].endsWith('dumptop.js')) process.exit(9)");
    const body = `const fs = await import('node:fs');
      fs.mkdirSync('gone'); process.chdir('gone'); fs.rmdirSync('../gone');
      await lib.dump([${pid}]); await lib.restore([${pid}]); await caught(lib.restore([${pid}]));
      await lib.listProcesses({ pids: [${pid}] });
      const read = (name) => fs.readFileSync('/proc/self/' + name, 'utf8');
      return {
        listeners: process.eventNames().filter((name) => /^(SIG|uncaught|unhandled)/.test(String(name))),
        exitCode: process.exitCode ?? null, score: read('oom_score_adj'), name: read('comm'),
        isNative: read('maps').includes('koffi'),
      }`;
    const options = { env: { NODE_OPTIONS: `--require ${onlyScripts}` }, nodeFlags: ['--require', onlyScripts] };
    const score = readFileSync('/proc/self/oom_score_adj', 'utf8');
    const { name, ...rest } = await evaluate(box, body, options);
    expect(rest).toEqual({ listeners: [], exitCode: null, score, isNative: false });
    expect(name).not.toContain('dumptop');
    expect(await ask()).toBe('whole');
  });

  test('cancels a dump whose caller is killed', async () => {
    const [box, { pid, ask }] = [sandbox(), await startHolder(1)];
    const caller = startScript(box, `await lib.dump([${pid}], { pipe: 'touch began; sleep 100' })`);
    await expect.poll(() => readdirSync(box.folder)).toContain('began');
    caller.child.kill('SIGKILL');
    await expect.poll(() => state(pid), { timeout: 20_000 }).toBe('S');
    expect(await ask()).toBe('whole');
  });

  test('with wake, resolves once it is dumped, and the waking outlives the caller', async () => {
    const [box, { pid, child, exited }] = [sandbox(), await startHolder(1)];
    const pipes = "pipe: 'cat > image', restorePipe: 'echo fetching >&2; cat image'";
    expect(await evaluate(box, `return lib.dump([${pid}], { wake: true, ${pipes} })`)).toMatchObject([{ pid }]);
    expect(isDumped(findTarget(pid))).toBe(true);
    child.kill('SIGTERM');
    expect(await exited).toBe('SIGTERM');
  });

  test.each(['break', 'abort', 'kill'])("gives a watcher's events, and after %s its process is back", async (how) => {
    const [box, large, small] = [sandbox(), await startHolder(24), await startHolder(12)];
    const stop = { break: 'break', abort: 'stopping.abort()', kill: "process.kill(process.pid, 'SIGKILL')" }[how];
    const caller = startScript(
      box,
      `const [seen, stopping] = [[], new AbortController()];
      const options = { pids: [${large.pid}, ${small.pid}], budget: 32 * 2 ** 20, signal: stopping.signal };
      for await (const { event } of lib.watch(options)) {
        seen.push(event);
        if (event === 'dumped') ${stop};
      }
      return seen.filter((event) => /^(start|dumped|restored|stop)$/.test(event)).join(' ')`,
    );
    const said = { break: '"start dumped"', abort: '"start dumped restored stop"', kill: 'ended: SIGKILL' };
    expect(await caller.nextLine()).toBe(said[how]);
    if (how !== 'kill') expect(isDumped(findTarget(large.pid))).toBe(false);
    expect(await large.ask()).toBe('whole');
    await expect.poll(() => readdirSync(box.store)).toEqual([]);
  });
});
