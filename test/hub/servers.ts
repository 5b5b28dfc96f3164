// Real Jupyter servers on loopback. Their users exist only in a mount namespace, and a PID namespace ends all that they start.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFailed } from 'vitest';
import { readCommandLine } from '../../src/proc/cmdline.ts';
import { listPids } from '../../src/proc/read.ts';
import { start } from '../support/programs.ts';
import { PATIENCE } from '../watch/support.ts';
import { fetchJupyter, PREFIX } from './fetch.ts';

export const UIDS = { alice: 61001, bob: 61002 } as const;
export type User = keyof typeof UIDS;

/** Otherwise JupyterLab asks other hosts for news, updates and extensions. */
const OFFLINE = [
  '--LabApp.news_url=None',
  '--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate',
  '--LabApp.extension_manager=readonly',
];
/** As the guide advises. On a crowded machine even a small restore is slow. */
const PATIENT = '--KernelManager.shutdown_wait_time=60';
const NO_NEWS = '.jupyter/lab/user-settings/@jupyterlab/apputils-extension';

async function findFreePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

export class Site {
  constructor(readonly folder: string) {
    chmodSync(folder, 0o755);
    const users = Object.entries(UIDS) as Array<[User, number]>;
    const add = (file: string, lines: string[]) =>
      writeFileSync(join(folder, file), `${readFileSync(`/etc/${file}`, 'utf8')}${lines.join('\n')}\n`);
    add(
      'passwd',
      users.map(([user, uid]) => `${user}:x:${uid}:${uid}::${this.homeOf(user)}:/bin/sh`),
    );
    add(
      'group',
      users.map(([user, uid]) => `${user}:x:${uid}:`),
    );
    for (const [user] of users) {
      this.write(user, `${NO_NEWS}/notification.jupyterlab-settings`, '{ "fetchNews": "false" }');
    }
  }

  homeOf(user: User) {
    return join(this.folder, user);
  }

  write(user: User, file: string, text = '') {
    const parts = [user, ...file.split('/')];
    for (let count = 1; count <= parts.length; count++) {
      const path = join(this.folder, ...parts.slice(0, count));
      if (count < parts.length) mkdirSync(path, { recursive: true, mode: 0o700 });
      else writeFileSync(path, text);
      chownSync(path, UIDS[user], UIDS[user]);
    }
  }

  writeNotebook(user: User, name: string, ...sources: string[]) {
    const cells = sources.map((source, at) => {
      return { id: `cell${at}`, cell_type: 'code', source, metadata: {}, outputs: [], execution_count: null };
    });
    const metadata = { kernelspec: { name: 'python3', display_name: 'Python 3' } };
    this.write(user, name, JSON.stringify({ cells, metadata, nbformat: 4, nbformat_minor: 5 }));
  }

  /** As this machine numbers it. */
  findKernel(user: User, notebook: string) {
    const isKernel = (pid: number) => readCommandLine(pid).includes(` -f ${this.homeOf(user)}/`);
    return listPids()
      .filter(isKernel)
      .find((pid) => readFileSync(`/proc/${pid}/environ`, 'utf8').includes(`${notebook}\0`));
  }

  async startHub() {
    const [port, hubPort, proxyPort] = await findFreePorts(3);
    const [password, adminToken] = [randomUUID(), randomUUID()];
    const settings = {
      'JupyterHub.bind_url': `http://127.0.0.1:${port}`,
      'JupyterHub.hub_bind_url': `http://127.0.0.1:${hubPort}`,
      'ConfigurableHTTPProxy.api_url': `http://127.0.0.1:${proxyPort}`,
      'JupyterHub.authenticator_class': 'shared-password',
      'SharedPasswordAuthenticator.user_password': password,
      'Authenticator.allowed_users': Object.keys(UIDS),
      'JupyterHub.services': [{ name: 'test', api_token: adminToken }],
      'JupyterHub.load_roles': [{ name: 'test', services: ['test'], scopes: ['admin:servers', 'access:servers'] }],
      'Spawner.args': [...OFFLINE, PATIENT],
      'Spawner.http_timeout': 300,
    };
    const lines = Object.entries(settings).map(([key, value]) => `c.${key} = ${JSON.stringify(value)}\n`);
    writeFileSync(join(this.folder, 'jupyterhub_config.py'), lines.join(''), { mode: 0o600 });
    const url = `http://127.0.0.1:${port}`;
    await this.run(['jupyterhub'], this.folder, `${url}/hub/api`);
    const call = (path: string, method = 'GET') =>
      fetch(`${url}${path}`, { method, headers: { authorization: `token ${adminToken}` } });
    return { url, password, call };
  }

  /** A plain `jupyter lab`. */
  async startLab(user: User) {
    const [port] = await findFreePorts(1);
    const token = randomUUID();
    const as = ['setpriv', `--reuid=${user}`, `--regid=${user}`, '--clear-groups', 'env', `JUPYTER_TOKEN=${token}`];
    const url = `http://127.0.0.1:${port}`;
    const lab = ['jupyter', 'lab', '--no-browser', '--ip=127.0.0.1', `--port=${port}`, ...OFFLINE];
    await this.run([...as, ...lab], this.homeOf(user), `${url}/api`);
    return { url, token };
  }

  private async run(words: string[], home: string, url: string) {
    const jupyter = await fetchJupyter();
    const script = `for file in passwd group; do mount --bind "$1/$file" /etc/$file; done
      mount --bind "$2" ${PREFIX}; shift 2; "$@"; exit`;
    onTestFailed(() => console.error(said));
    let said = '';
    const namespaces = ['--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
    const server = start('unshare', [...namespaces, 'sh', '-ec', script, 'sh', this.folder, jupyter, ...words], {
      cwd: home,
      env: { HOME: home, PATH: `${PREFIX}/bin:/usr/bin:/bin`, LANG: 'C.UTF-8' },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    server.child.stderr?.on(
      'data',
      (text) => (said = (said + String(text).replace(/^\[I .* 20\d .*\n/gm, '')).slice(-4000)),
    );
    await expect.poll(async () => (await fetch(url)).status, PATIENCE).toBe(200);
  }
}
