// A shared server for one test: root's service on a socket of the test's own, and users who may trace nothing.
import { once } from 'node:events';
import { chmodSync, chownSync, cpSync, existsSync, linkSync, mkdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { execa } from 'execa';
import { expect, onTestFinished } from 'vitest';
import { DUMPTOP, ROOT, sandbox } from '../support/dumptop.ts';
import { compile, PROGRAMS, start } from '../support/programs.ts';

/** Each test file has users of its own, since a user's `images` shows all their dumped jobs. */
export const [ALICE, BOB] = [0, 1].map((at) => 30_000 + 2 * (process.pid % 15_000) + at);

/** Passes each connection on as the user's own, so that a test can say anything to the service. */
const RELAY = `
  const { connect, createServer } = require('node:net');
  createServer((near) => {
    const far = connect(process.env.DUMPTOP_SOCKET);
    near.pipe(far).pipe(near);
    far.on('error', () => {}).on('close', () => near.end().resume());
    near.on('error', () => {}).on('close', () => far.destroy());
  }).listen(process.argv[1], () => console.log('ready'));`;

export function sharedServer() {
  const box = sandbox();
  const { folder } = box;
  chmodSync(folder, 0o755);
  // The checkout, and Node, may be where no other user can read them.
  for (const part of ['dist', 'package.json', 'node_modules/koffi', 'node_modules/@koromix'])
    cpSync(join(ROOT, part), join(folder, part), { recursive: true, dereference: true });
  try {
    linkSync(process.execPath, join(folder, 'node'));
  } catch {
    cpSync(process.execPath, join(folder, 'node'));
  }
  for (const name of ['holder', 'sharer', 'no-ptrace']) cpSync(compile(name), join(folder, name));
  cpSync(join(PROGRAMS, 'no-memory.cjs'), join(folder, 'no-memory.cjs'));
  const socket = join(folder, 'socket');

  const serve = async (...flags: string[]) => {
    const env = { ...process.env, ...box.env };
    const service = start(process.execPath, [DUMPTOP, 'serve', '--socket', socket, ...flags], { env });
    expect(await service.nextLine()).toBe(`Serving on ${socket}, with the store ${box.store}`);
    return service;
  };

  const user = (uid: number) => {
    const home = join(folder, String(uid));
    if (!existsSync(home)) mkdirSync(home);
    chownSync(home, uid, uid);
    const env = { HOME: home, DUMPTOP_SOCKET: socket, PATH: process.env.PATH };
    const as = { uid, gid: uid, cwd: folder, env };
    const underYama = ['./no-ptrace', 'env', `NODE_OPTIONS=--require ${folder}/no-memory.cjs`, './node'];
    const node = (...args) =>
      execa(underYama[0], [...underYama.slice(1), ...args.map(String)], { ...as, extendEnv: false, reject: false });
    const run = (...args) => node('dist/dumptop.js', ...args);
    const json = async (...args) => {
      const { exitCode, stdout, stderr } = await run(...args, '--json');
      expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: '' });
      return JSON.parse(stdout);
    };
    const job = async (file = './holder', ...args: string[]) => {
      const program = start(file, args.length > 0 ? args : ['4'], as);
      expect(await program.nextLine()).toBe('ready');
      return program;
    };
    const relay = async () => {
      const path = join(home, 'relay');
      await job('./node', '-e', RELAY, path);
      return (request?: object | string) => openExchange(path, request);
    };
    return { uid, home, as, underYama, node, run, json, job, relay };
  };
  return { ...box, socket, serve, alice: user(ALICE), bob: user(BOB) };
}

/** Text is sent as it is. */
function openExchange(path: string, request: object | string = '') {
  const socket = connect(path).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(typeof request === 'string' ? request : `${JSON.stringify(request)}\n`);
  const lines = createInterface({ input: socket })
    .on('error', () => {})
    [Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value ?? 'null');
  /** The reports, and the first error. */
  const result = async () => {
    const values = [];
    let answer = await next();
    for (; answer?.type === 'message'; answer = await next()) values.push(answer.value);
    const reports = values.flatMap(({ report }) => report ?? []);
    const failed = values.find(({ step }) => step === 'failure')?.failed;
    return { values, reports, failed, error: answer?.error ?? failed?.error };
  };
  return { socket, next, result, connected: once(socket, 'connect') };
}
