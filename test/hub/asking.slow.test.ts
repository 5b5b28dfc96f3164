// Asking a Jupyter server, whose runtime file and answers are a user's to write.
import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  copyFileSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { field } from '../../src/proc/read.ts';
import { VETOES } from '../../src/watch/jupyter/answers.ts';
import { findKernel } from '../../src/watch/jupyter/kernel.ts';
import { DUMPTOP, ROOT, sandbox, scratchFolder } from '../support/dumptop.ts';
import { lacks } from '../support/needs.ts';
import { PROGRAMS, start } from '../support/programs.ts';
import { isDumped, PATIENCE, startWatcher } from '../watch/support.ts';

const UID = 61003;

interface Options {
  readonly uid?: number;
  readonly name?: string;
  /** Commands that the server, and the kernel, are started through. */
  readonly through?: readonly string[];
  readonly wrapper?: readonly string[];
  readonly address?: string;
  readonly secure?: boolean;
  /** In place of what the runtime file would say. */
  readonly info?: object;
}

async function startServer(reply: string, { uid = UID, name = 'jupyter-lab', through = [], ...options }: Options = {}) {
  const folder = scratchFolder();
  chownSync(folder, uid, uid);
  copyFileSync(join(PROGRAMS, 'jupyter-server.py'), join(folder, name));
  const say = (text: string) => writeFileSync(join(folder, 'reply'), text);
  say(reply);
  if (options.secure) {
    const key = ['-newkey', 'ed25519', '-nodes', '-keyout', 'key.pem', '-out', 'key.pem', '-subj', '/CN=example'];
    execFileSync('openssl', ['req', '-x509', ...key], { cwd: folder, stdio: 'ignore', uid });
  }
  const address = options.address === 'unix' ? join(folder, 'socket') : options.address;
  const as = ['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--groups=61010'];
  const [file = '', ...words] = [...through, ...as, '/usr/bin/python3', name, JSON.stringify({ ...options, address })];
  const server = start(file, words, { cwd: folder, stdio: ['pipe', 'pipe', 'ignore'] });
  const { kernel, port } = JSON.parse(await server.nextLine());
  const requests: Array<{ path: string; token: string; status: string }> = [];
  void (async () => {
    for (let line = await server.nextLine(); line[0] === '{'; line = await server.nextLine()) {
      requests.push(JSON.parse(line));
    }
  })();
  const runtimeFile = join(folder, `jpserver-${server.pid}.json`);
  return { ...server, kernel, port, address, requests, say, runtimeFile };
}

async function ask({ kernel }: { kernel: number }, ...through: string[]) {
  const [file = '', ...words] = [...through, process.execPath, DUMPTOP, 'ask-jupyter', String(kernel)];
  return (await execa(file, words, { all: true })).all;
}

const withLoopback = (address: string) => [
  ...['unshare', '--net', 'sh', '-ec'],
  ...[`ip link set lo up; ip address add ${address} dev lo; exec "$@"`, 'sh'],
];

describe.skipIf(lacks('asking Jupyter', 'python3', 'iproute2', 'openssl', 'root'))("a kernel's server", () => {
  test("is asked with its owner's rights and no others, in a way that is not activity", async () => {
    const server = await startServer('busy', { address: 'unix' });
    const unit = readFileSync(join(ROOT, 'packaging/dumptop-watch.service'), 'utf8');
    const ofUnit = [...unit.matchAll(/^CapabilityBoundingSet=.*/gm)]
      .join()
      .toLowerCase()
      .match(/(?<=cap_)\w+/g);
    expect(await ask(server, 'setpriv', '--nnp', `--bounding-set=-all,+${ofUnit?.join(',+')}`)).toBe('busy');
    await expect.poll(() => server.requests).toHaveLength(1);
    const { status = '', ...request } = server.requests[0] ?? {};
    expect(request).toEqual({ path: '/user/a%20b/api/kernels/0b1c-2d3e?no_track_activity=1', token: 'token sesame' });
    const ids = [UID, UID, UID, UID].join('\t');
    const rights = ['Uid', 'Gid', 'Groups', 'CapPrm'].map((name) => field(status, name));
    expect(rights).toEqual([ids, ids, '61010', '0'.repeat(16)]);
    for (const lesser of ['--bounding-set=-setuid', '--securebits=+no_setuid_fixup']) {
      expect(await ask(server, 'setpriv', lesser)).toBe('no-rights');
    }
    expect(server.requests).toHaveLength(1);
  });

  test('is reached on any loopback, through TLS, behind a wrapper and in its own network', async () => {
    const through = withLoopback('192.0.2.1');
    const ways: Options[] = [
      { address: '127.0.0.2', through },
      { address: '0.0.0.0', through },
      { address: '::1', through },
      { secure: true },
      { wrapper: ['sh', '-c', '"$@"; exit', 'sh'] },
      { name: 'custom', wrapper: ['env', 'JPY_SESSION_NAME=a.ipynb'] },
    ];
    for (const way of ways) expect([way, await ask(await startServer('idle', way))]).toEqual([way, 'idle']);
    const apart = await startServer('idle', { through });
    expect(await ask(apart, 'setpriv', '--bounding-set=-sys_admin')).toBe('other-network');
    expect(await ask(await startServer('idle', { address: '192.0.2.1', through }))).toBe('unreachable');
  });

  test('is not looked for where another program has started the kernel, or for a process with no name', async () => {
    const nameless = start('cat', [], { argv0: '' });
    expect([await nameless.ask('ready'), findKernel(nameless.pid)]).toEqual(['ready', undefined]);
    expect(findKernel((await startServer('busy', { name: 'editor' })).kernel)).toBeUndefined();
  });

  test("gets no other user's token, and its own goes to no other process", async () => {
    const [other, otherOnPath] = [await startServer('idle'), await startServer('idle', { address: 'unix' })];
    expect(await ask(await startServer('idle', { info: { port: other.port } }))).toBe('unreachable');
    expect(await ask(await startServer('idle', { info: { sock: otherOnPath.address } }))).toBe('unreachable');
    const wrapper = ['setpriv', `--reuid=${UID}`];
    const mixed = await startServer('idle', { uid: 0, wrapper });
    expect(await ask(mixed)).toBe('other-owner');
    const server = await startServer('idle');
    chownSync(server.runtimeFile, 0, 0);
    chmodSync(server.runtimeFile, 0o644);
    expect(await ask(server)).toBe('no-file');
    expect([other, otherOnPath, mixed, server].flatMap(({ requests }) => requests)).toEqual([]);
  });

  test('is not asked by a runtime file that is none', async () => {
    const server = await startServer('idle');
    const { runtimeFile: path, port } = server;
    const good = { port, base_url: '/', token: 'sesame' };
    const write = (text: string) => () => {
      writeFileSync(path, text);
      chownSync(path, UID, UID);
    };
    renameSync(path, `${path}.kept`);
    const faults = [
      () => {},
      () => symlinkSync(`${path}.kept`, path),
      () => execFileSync('mkfifo', [path], { uid: UID }),
      write('{"token": "sesame'),
      write('null'),
      write(JSON.stringify(good).padEnd(100_000)),
      write(JSON.stringify({ ...good, token: 'a\r\nb: c' })),
      write(JSON.stringify({ ...good, base_url: '/api/shutdown#/' })),
    ];
    for (const fault of faults) {
      fault();
      expect(await ask(server)).toBe('no-file');
      rmSync(path, { force: true });
    }
    expect(server.requests).toEqual([]);
    write(JSON.stringify(good))();
    expect(await ask(server)).toBe('idle');
  });

  test('must say that this very kernel is idle', async () => {
    const server = await startServer('idle');
    const answers = {
      starting: 'unsettled',
      '{"id": "another", "execution_state": "idle"}': 'garbled',
      '<html>': 'garbled',
      flood: 'garbled',
      302: 'denied',
      403: 'denied',
      404: 'unlisted',
      500: 'garbled',
    };
    for (const [reply, answer] of Object.entries(answers)) {
      server.say(reply);
      expect([reply, await ask(server)]).toEqual([reply, answer]);
    }
    await expect.poll(() => server.requests).toHaveLength(Object.keys(answers).length);
  });

  test('vetoes a dump while it is busy or silent, delays no other, and is asked anew after each cell', async () => {
    const silent = await startServer('hang', { uid: UID + 1 });
    const [busy, idle] = [await startServer('busy'), await startServer('idle')];
    const pids = [silent, busy, idle].map(({ kernel }) => kernel);
    const watcher = await startWatcher(sandbox(), '-p', pids.join(), '--idle-for', '1s');
    const untilVetoed = ({ kernel }: { kernel: number }, veto: string) =>
      expect
        .poll(() => watcher.all('warning').map(({ reason }) => reason), PATIENCE)
        .toContain(`${kernel} (python3) is idle, but is left alone: ${veto}`);
    await watcher.until('dumped', idle.kernel);
    await untilVetoed(busy, VETOES.busy);
    expect(idle.requests).toHaveLength(1);

    idle.say('busy');
    idle.child.stdin?.write('a cell\n');
    await untilVetoed(idle, VETOES.busy);
    await untilVetoed(silent, VETOES.silent);
    expect(watcher.all('dump').map(({ pid }) => pid)).toEqual([idle.kernel]);
    expect(pids.filter(isDumped)).toEqual([]);

    busy.say('idle');
    await watcher.until('dumped', busy.kernel);
    expect(await watcher.stop()).toBe(0);
    expect(JSON.stringify(watcher.events)).not.toContain('sesame');
  });

  test('has a say in what `run --need` takes for idle', async () => {
    const [busy, idle] = [await startServer('busy'), await startServer('idle')];
    const flags = ['--need', '+1T', '-p', `${busy.kernel},${idle.kernel}`, '--idle-for', '1s', '--dry-run', '--json'];
    const { stdout } = await sandbox().run(['run', ...flags, '--', 'true']);
    expect(JSON.parse(String(stdout)).jobs).toMatchObject([
      { pid: idle.kernel, state: 'idle' },
      { pid: busy.kernel, state: 'working' },
    ]);
  });
});
