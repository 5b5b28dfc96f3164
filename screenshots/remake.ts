// Remakes every screenshot: `sudo npm run screenshots`. It needs 7 GiB of memory, and Debian's tmux, redis-server,
// python3-ipykernel, default-jdk-headless, librsvg2-bin and fonts-dejavu-core.
import { execFileSync, spawn } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { listDescendants } from '../src/processes/family.ts';
import { savePicture } from './picture.ts';
import { Tmux } from './tmux.ts';

const DUMPTOP = join(import.meta.dirname, '../dist/dumptop.js');
const SIZE = { width: 132, height: 32 };
const env = { PATH: `/usr/bin:${process.env.PATH}` };

/** In namespaces of its own, where no key can reach another process, and all that it starts ends with it. */
function isolate(): void {
  const folder = mkdtempSync('/var/tmp/dumptop-screenshots-');
  const namespaces = ['--pid', '--fork', '--kill-child', '--mount-proc', '--net'];
  try {
    execFileSync('unshare', [...namespaces, process.execPath, ...process.execArgv, import.meta.filename, folder], {
      stdio: 'inherit',
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function mountStore(folder: string): void {
  execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', '/var/lib']);
  mkdirSync('/var/lib/dumptop');
  execFileSync('mount', ['--bind', folder, '/var/lib/dumptop']);
  mkdirSync('/var/lib/home');
  chmodSync('/var/lib/home', 0o777);
  cpSync(join(import.meta.dirname, 'programs'), '/var/lib/programs', { recursive: true });
}

function start(uid: number, line: string, variables = {}): number {
  const [file = '', ...args] = line.split(' ');
  const child = spawn(file, args, {
    cwd: '/var/lib/programs',
    env: { ...env, ...variables },
    uid,
    gid: uid,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  return child.pid ?? 0;
}

async function until(screen: Tmux, sign: RegExp): Promise<string> {
  for (const limit = Date.now() + 120_000; Date.now() < limit; await sleep(20)) {
    const styled = screen.styled();
    if (sign.test(stripVTControlCharacters(styled))) return styled;
  }
  throw new Error(`expected ${sign} on the screen, got:\n${screen.text()}`);
}

async function shoot(screen: Tmux, name: string, sign: RegExp): Promise<void> {
  savePicture(await until(screen, sign), SIZE.width, join(import.meta.dirname, `${name}.png`));
}

async function select(screen: Tmux, pid: number): Promise<void> {
  screen.type(`${pid}\r`);
  await until(screen, new RegExp(`^>. +${pid} `, 'm'));
}

async function startPrograms() {
  const [daemon, web, nobody] = [1, 33, 65_534];
  const named = {
    redis: start(daemon, 'redis-server --enable-debug-command local --dir /var/lib'),
    java: start(web, 'java -Xmx1g Indexer.java'),
    big: start(nobody, 'python3 simulate.py --grid 1400'),
    small: start(nobody, 'python3 simulate.py --grid 620'),
    pool: start(nobody, 'python3 render.py'),
    crawl: start(web, 'python3 crawl.py'),
    server: start(web, 'node server.js'),
    kernel: start(nobody, 'python3 -m ipykernel_launcher', { HOME: '/var/lib/home', JPY_SESSION_NAME: 'sales.ipynb' }),
  };
  const others = [
    'python3 -m http.server --bind 127.0.0.1 8000',
    'perl -ne print',
    'bash',
    'tail -f /dev/null',
    'sleep 3600',
  ];
  const roots = [...Object.values(named), ...others.map((line) => start(0, line))];
  await sleep(3000);
  execFileSync('redis-cli', ['debug', 'populate', '2500000', 'session', '280']);
  await sleep(15_000);
  return { ...named, all: [...roots, ...listDescendants(roots)] };
}

async function tour(
  screen: Tmux,
  { redis, java, big, small, pool, server }: Awaited<ReturnType<typeof startPrograms>>,
): Promise<void> {
  await until(screen, /Quit/);
  await sleep(15_000);
  await select(screen, redis);
  screen.press('Enter');
  await until(screen, /written to the image/);
  screen.press('Down', 'Down');
  await sleep(500);
  await shoot(screen, 'maps', /written to the image/);
  screen.press('Escape');
  await sleep(500);
  await select(screen, pool);
  screen.press('a', 'Enter');
  await sleep(5000);
  await shoot(screen, 'applications', /▾ render\.py/);
  screen.press('a');
  await select(screen, big);
  screen.press('d');
  await shoot(screen, 'dialog', /and writes/);
  screen.press('y');
  await shoot(screen, 'dumping', /Dumping.* [4-9]\d% freed .*left/);
  await until(screen, /Dumped \d+/);
  await select(screen, server);
  await sleep(22_000);
  await shoot(screen, 'list', /Given back/);
  await select(screen, big);
  screen.press('r');
  await until(screen, /Restored/);
  const rules = ['--budget', '2G', '--turn', '12s', '-p', [redis, java, big, small].join()];
  spawn(process.execPath, [DUMPTOP, 'watch', ...rules], { env, stdio: 'ignore' });
  for (const pid of [pool, ...listDescendants([pool])]) process.kill(pid, 'SIGKILL');
  screen.press('w');
  await until(screen, /estored/);
  await sleep(25_000);
  await shoot(screen, 'watching', /watcher on/);
  screen.press('g');
  await shoot(screen, 'history', /Available memory/);
}

const [folder] = process.argv.slice(2);
if (folder === undefined) isolate();
else {
  mountStore(folder);
  execFileSync('ip', ['link', 'set', 'lo', 'up']);
  const programs = await startPrograms();
  const screen = new Tmux([process.execPath, DUMPTOP, '-d', '1', '-p', programs.all.join()], SIZE);
  await tour(screen, programs).finally(() => screen.close());
  process.exit();
}
