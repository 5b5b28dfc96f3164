import { describe, expect, test } from 'vitest';
import { parseCgroups } from '../../src/proc/cgroup.ts';
import { readStat } from '../../src/proc/stat.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { groupApplications } from '../../src/processes/grouping.ts';
import { lacks } from '../support/needs.ts';
import { start } from '../support/programs.ts';

/** Above any real PID, so that none is an ancestor of the test. */
const BASE = 5_000_000;
const ID = '3f9a'.padEnd(64, '0123456789abcdef');
const SESSION = '/user.slice/user-1000.slice/session-3.scope';
const [LEADS, FORKED] = [{ leads: true }, { hasExeced: false }];

/** Each row is an id, the parent's, a name, a cgroup, and what else sets the process apart. */
function group(rows) {
  const processes = rows.map(([id, parent, name, path, { leads = false, uid = 0, ...rest } = {}]) => {
    const ids = { pid: BASE + id, ppid: BASE + parent };
    const stat = {
      ...ids,
      name,
      session: leads ? ids.pid : 0,
      startTicks: 1,
      stackStart: id,
      hasExeced: true,
      ...rest,
    };
    return { ...ids, path, uid, stat };
  });
  return groupApplications(processes, ({ path }) => parseCgroups(path.includes(':') ? path : `0::${path}\n`))
    .map(({ kind, name, members }) => `${kind} ${name}: ${members.map(({ pid }) => pid - BASE).join(' ')}`)
    .sort();
}

test('all processes are parted into containers, services and programs', () => {
  expect(
    group([
      [10, 0, 'postgres', '/system.slice/pg.service'],
      [11, 10, 'postgres', '/system.slice/pg.service', { ...LEADS, ...FORKED }],
      [20, 0, 'sh', `/docker/${ID}`],
      [21, 0, 'redis', `/docker/${ID}`],
      [30, 0, 'sshd', '/system.slice/remote.service'],
      [31, 30, 'rsync', '/system.slice/remote.service'],
      [40, 30, 'bash', SESSION, LEADS],
      [39, 41, 'renderer', SESSION],
      [41, 40, 'browser', SESSION],
      [42, 41, 'sh', SESSION],
      [43, 42, 'convert', SESSION],
      [44, 41, 'browser', SESSION, { ...LEADS, ...FORKED }],
      [45, 41, 'viewer', SESSION, LEADS],
      [50, 40, 'browser', SESSION],
    ]),
  ).toEqual([
    `container ${ID.slice(0, 12)}: 20 21`,
    'program bash: 40',
    'program browser: 41 39 42 44 43',
    'program browser: 50',
    'program rsync: 31',
    'program sshd: 30',
    'program viewer: 45',
    'unit pg.service: 10 11',
  ]);
});

test.each([
  ['0::/system.slice/slurmstepd.scope/job_', ''],
  ['0::/system.slice/node1_slurmstepd.scope/job_', ''],
  ['0::/system.slice/slurmstepd.scope/', 's8G5M22WGXB10'],
  ['1:name=systemd:/system.slice/slurmd.service\n2:freezer:/slurm_node1/uid_1000/job_', ''],
])('a Slurm job is one, with all its steps: %j', (top, lead) => {
  const [a, b] = [`${top}${lead}7`, `${top}${lead}8`];
  expect(
    group([
      [10, 0, 'slurmstepd', `${a}/step_batch/slurm`],
      [11, 10, 'slurm_script', `${a}/step_batch/user`, { uid: 1000 }],
      [12, 0, 'rank', `${a}/step_0/user`, { uid: 1000, ...LEADS }],
      [20, 0, 'rank', `${b}/step_0/user`, { uid: 1000 }],
    ]),
  ).toEqual(['program slurmstepd: 10', `slurm-job Slurm job ${lead}7: 12 11`, `slurm-job Slurm job ${lead}8: 20`]);
});

test.each([
  ['unit hub.service', '/system.slice/hub.service'],
  [`container ${ID.slice(0, 12)}`, `/docker/${ID}`],
  ['program python3', SESSION],
])('each kernel is apart from its hub, the %s', (hub, path) => {
  expect(
    group([
      [10, 0, 'python3', path],
      [11, 10, 'proxy', path],
      [20, 10, 'python3', path, { uid: 1001 }],
      [21, 20, 'python3', path, { uid: 1001, ...LEADS }],
      [22, 21, 'python3', path, { uid: 1001, ...FORKED }],
      [23, 20, 'python3', path, { uid: 1001, ...LEADS }],
      [30, 10, 'python3', path, { uid: 1002 }],
    ]),
  ).toEqual([`${hub}: 10 11`, ...['20', '21 22', '23', '30'].map((members) => `program python3: ${members}`)].sort());
});

test("a service keeps its workers, and parts two people's orphans", () => {
  const path = '/system.slice/web.service';
  expect(
    group([
      [10, 0, 'nginx', path],
      [11, 10, 'nginx', path, { uid: 1001, ...FORKED }],
      [20, 0, 'python3', path, { uid: 1001 }],
      [30, 0, 'python3', path, { uid: 1002 }],
    ]),
  ).toEqual(['unit web.service: 10 11', 'unit web.service: 20', 'unit web.service: 30']);
});

test('a container keeps what its init starts', () => {
  expect(
    group([
      [10, 0, 'systemd', '/lxc.payload/box/init.scope'],
      [11, 10, 'redis', '/lxc.payload/box/system.slice/redis.service', { uid: 100_101, ...LEADS }],
    ]),
  ).toEqual(['container box: 10 11']);
});

test.each(['app-org.kde.konsole@4f2a.service', 'editor.service'])('a program in a terminal of %s is apart', (unit) => {
  const [path, inTerminal] = [`/user.slice/user@1000.service/app.slice/${unit}`, { hasTerminal: true }];
  const rows = group([
    [10, 0, 'konsole', path],
    [11, 10, 'bash', path, { ...LEADS, ...inTerminal }],
    [12, 11, 'hog', path, inTerminal],
    [13, 11, 'vim', path, inTerminal],
    [14, 0, 'orphan', path, inTerminal],
  ]);
  expect(rows.map((row) => row.split(': ')[1]).sort()).toEqual(['10', '11', '12', '13', '14']);
});

describe.skipIf(lacks('real families', 'python3'))('whoever sees only some processes', () => {
  const PARENT = `import os, subprocess, sys, time
open('/proc/self/comm', 'w').write(sys.argv[1])
kids = [subprocess.Popen(['sleep', '100'], start_new_session=sys.argv[1] == 'hub') for _ in range(2)]
print('ready', flush=True); sys.stdin.read(); [kid.kill() for kid in kids]`;

  async function groupChildrenOf(...commands: string[][]) {
    const parents = commands.map((words) => start('python3', ['-c', PARENT, ...words]));
    for (const parent of parents) expect(await parent.nextLine()).toBe('ready');
    const stats = listDescendants(parents.map(({ pid }) => pid)).map(readStat);
    const inside = new Set([...parents, ...stats].map(({ pid }) => pid));
    const applications = groupApplications(
      stats.map((stat) => ({ ...stat, stat, uid: 0 })),
      ({ pid }) => parseCgroups(inside.has(pid) ? '0::/system.slice/one.service\n' : '0::/\n'),
    );
    for (const parent of parents) parent.child.stdin.end();
    await Promise.all(parents.map(({ exited }) => exited));
    return applications.map(({ name, members }) => `${name}: ${members.length}`).sort();
  }

  test('parts them as the whole list would', async () => {
    expect(await groupChildrenOf(['hub'])).toEqual(['sleep: 1', 'sleep: 1']);
    expect(await groupChildrenOf(['sshd'])).toEqual(['sleep: 1', 'sleep: 1']);
    expect(await groupChildrenOf(['server'])).toEqual(['one.service: 2']);
  });

  test("knows Slurm's jobs without their cgroups", async () => {
    const steps = ['[7.batch]', '[7.0]', '[8.batch]'].map((title) => ['slurmstepd', title]);
    expect(await groupChildrenOf(...steps)).toEqual(['Slurm job 7: 4', 'Slurm job 8: 2']);
  });
});
