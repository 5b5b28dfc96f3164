import { describe, expect, test } from 'vitest';
import { parseCgroups } from '../../src/proc/cgroup.ts';
import { parseMounts } from '../../src/proc/mounts.ts';
import { cgroupAt, isWithin } from '../../src/processes/cgroup-names.ts';
import { findCgroup, findContainer, findUnit } from '../../src/processes/find-cgroup.ts';
import { membershipOf } from '../../src/processes/units.ts';

const ID = '3f9a'.padEnd(64, '0123456789abcdef');
const OTHER_ID = '3f9a'.padEnd(64, 'fedcba9876543210');
const v2 = (...paths: string[]) => paths.map((path) => parseCgroups(`0::${path}\n`));

describe('a container', () => {
  test.each([
    [`/system.slice/docker-${ID}.scope`, ''],
    [`/docker/${ID}`, '/init.scope'],
    [`/machine.slice/libpod-${ID}.scope`, '/container'],
    [`/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-${ID}.scope`, '/container'],
    [`/libpod_parent/libpod-${ID}`, ''],
    [`/kubepods.slice/kubepods-pod1.slice/cri-containerd-${ID}.scope`, ''],
    [`/kubepods/burstable/pod1/${ID}`, ''],
    [`/system.slice/containerd.service/kubepods-pod1.slice:cri-containerd:${ID}`, ''],
    [`/default/${ID}`, ''],
    [`/system.slice/runc-${ID}.scope`, ''],
  ])('is found at %s by its id, or the start of it', (path, below) => {
    const all = v2('/', path + below, `/machine.slice/libpod-conmon-${ID}.scope`);
    for (const id of [ID, ID.slice(0, 12), '3f9a']) expect(findContainer(id, all)).toMatchObject({ path });
  });

  test.each([
    [`/system.slice/web.service/libpod-payload-${ID}`, ID],
    ['/lxc.payload/web-1', 'web-1'],
    ['/lxc.payload.web-1', 'web-1'],
    ['/machine.slice/machine-web\\x2d1.scope', 'web-1'],
    ['/machine.slice/systemd-nspawn@web-1.service', 'web-1'],
  ])("is found at %s, and its own services are not the machine's", (path, id) => {
    const all = v2('/', `${path}/system.slice/inner.service`, '/machine.slice/machine-qemu\\x2d1\\x2dvm.scope');
    expect(findContainer(id, all)).toMatchObject({ path });
    expect(all.map((paths) => membershipOf(paths).unit)).toMatchObject([
      undefined,
      { kind: 'container', name: id.slice(0, 12) },
      { kind: 'unit' },
    ]);
    expect(() => findUnit('inner', all)).toThrow('there is no');
  });

  test('is found under cgroup v1', () => {
    const all = [parseCgroups(`4:cpu,cpuacct:/docker/${ID}\n3:memory:/docker/${ID}\n0::/\n`)];
    expect(findContainer('3f9a', all)).toMatchObject({ controller: 'memory', path: `/docker/${ID}` });
  });

  test("of runc's is found by its whole name only", () => {
    const all = v2('/user.slice/web-1', `/docker/${ID}`);
    expect(findContainer('web-1', all)).toMatchObject({ path: '/user.slice/web-1' });
    for (const id of ['web-', 'docker', 'user.slice']) expect(() => findContainer(id, all)).toThrow('there is no');
  });

  test('is not guessed', () => {
    expect(() => findContainer('3f9a', v2(`/docker/${ID}`, `/docker/${OTHER_ID}`))).toThrow(/several.*3f9a0.*3f9af/);
    expect(() => findContainer('3f', v2(`/docker/${ID}`))).toThrow('at least 4');
  });
});

describe('a unit', () => {
  const USER = '/user.slice/user-1000.slice/user@1000.service';
  const all = v2(
    '/system.slice/db.service/workers',
    '/system.slice/db.service2',
    '/system.slice/_cpu.service',
    '/system.slice/run-7.scope',
    '/system.slice/bus.service',
    `${USER}/session.slice/bus.service`,
    `/system.slice/docker-${ID}.scope/system.slice/inner.service`,
  );

  test.each([
    ['db', '/system.slice/db.service'],
    ['db.service', '/system.slice/db.service'],
    ['cpu', '/system.slice/_cpu.service'],
    ['run-7', '/system.slice/run-7.scope'],
    ['user@1000', USER],
  ])('%s is %s', (name, path) => {
    expect(findUnit(name, all)).toMatchObject({ path });
  });

  test("is not guessed, nor taken from a container's own systemd", () => {
    expect(() => findUnit('bus', all)).toThrow('several units');
    expect(() => findUnit('inner', all)).toThrow('there is no');
  });

  test("is in systemd's own hierarchy under cgroup v1", () => {
    const paths = parseCgroups('3:memory:/\n1:name=systemd:/system.slice/db.service\n');
    expect(findUnit('db', [paths])).toMatchObject({ controller: 'name=systemd' });
  });
});

describe('a cgroup', () => {
  test('holds those below it, and no neighbour', () => {
    const all = v2('/job', '/job/step', '/job2', '/', '/../job');
    const cgroup = findCgroup('job/', all);
    expect(all.map((paths) => isWithin(paths, cgroup))).toEqual([true, true, false, false, false]);
  });

  test('is in the hierarchy that its line names', () => {
    const all = [parseCgroups('4:cpu,cpuacct:/job\n3:memory:/job\n0::/\n')];
    expect(findCgroup('/job', all)).toEqual({ controller: 'memory', path: '/job' });
    expect(findCgroup('4:cpu,cpuacct:/job', all)).toEqual({ controller: 'cpu', path: '/job' });
    expect(() => findCgroup('0::/job', all)).toThrow('there is no');
  });

  test('is known by its folder', () => {
    const mounts = parseMounts(
      '1 0 0:1 / /cg/unified rw - cgroup2 none rw\n2 0 0:2 /outer /cg/memory rw - cgroup none rw,memory\n',
    );
    const at = (folder: string) => cgroupAt(folder, mounts, ['', 'cpu', 'memory']);
    expect(at('/cg/unified/job')).toEqual({ controller: '', path: '/job' });
    expect(at('/cg/memory/job')).toEqual({ controller: 'memory', path: '/outer/job' });
    expect(at('/cg/memory2')).toBeUndefined();
  });
});
