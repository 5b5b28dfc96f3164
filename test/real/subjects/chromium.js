// A sandboxed Chromium renderer with a large array, and a timer that keeps changing its page. Each line checks both.
// With the argument `whole`, the process to dump is the browser and not that renderer, and it holds about 384 MiB.
import { spawn } from 'node:child_process';
import { chmodSync, chownSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const USER = 65534;
const isWhole = process.argv[2] === 'whole';
const home = resolve('home');
chmodSync('.', 0o755);
mkdirSync(home);
chownSync(home, USER, USER);

const quiet = ['gpu', 'quic', 'background-networking', 'component-update', 'sync', 'breakpad', 'hang-monitor'];
const flags = ['--headless', '--no-first-run', '--remote-debugging-pipe', `--user-data-dir=${home}`];
// A network namespace with nothing in it keeps the browser to itself.
const browser = spawn(
  'unshare',
  ['--net', `--setuid=${USER}`, `--setgid=${USER}`, 'chromium', ...flags, ...quiet.map((part) => `--disable-${part}`)],
  { cwd: home, env: { HOME: home, PATH: process.env.PATH }, stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'] },
);
browser.on('exit', () => process.exit(1));

const [, , , requests, replies] = browser.stdio;
const waiting = [];
let unfinished = '';
replies.on('data', (chunk) => {
  const messages = (unfinished + chunk).split('\0');
  unfinished = messages.pop();
  for (const { id, result } of messages.map((text) => JSON.parse(text))) waiting[id]?.(result);
});
const call = (method, params, sessionId) =>
  new Promise((resolve) => {
    requests.write(`${JSON.stringify({ id: waiting.push(resolve) - 1, method, params, sessionId })}\0`);
  });

const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
const evaluate = async (expression) => (await call('Runtime.evaluate', { expression }, sessionId)).result.value;
await evaluate(`data = new Uint32Array(${isWhole ? 6e7 : 2e7}); for (let i = 0; i < data.length; i++) data[i] = i;
  isWhole = () => { for (let i = 0; i < data.length; i++) if (data[i] !== i) return false; return true };
  ticks = 0; setInterval(() => { document.body.textContent = ticks++ }, 5)`);

function read(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
const childrenOf = (pid) =>
  readdirSync(`/proc/${pid}/task`).flatMap((tid) => read(`/proc/${pid}/task/${tid}/children`).match(/\d+/g) ?? []);
const descendantsOf = (pid) => childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child)]);
const anonymous = (pid) => Number(/RssAnon:\s*(\d+)/.exec(read(`/proc/${pid}/status`))?.[1] ?? 0);
const [renderer] = descendantsOf(browser.pid)
  .filter((pid) => read(`/proc/${pid}/cmdline`).includes('--type=renderer'))
  .sort((a, b) => anonymous(b) - anonymous(a));
writeFileSync('target', isWhole ? String(browser.pid) : renderer);

console.log(read(`/proc/${renderer}/status`).includes('Seccomp:\t2') ? 'ready' : 'not sandboxed');
for await (const _ of createInterface({ input: process.stdin })) {
  const before = await evaluate('ticks');
  while ((await evaluate('ticks')) === before) await sleep(5);
  console.log((await evaluate('isWhole()')) ? 'whole' : 'broken');
}
