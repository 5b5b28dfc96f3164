// A made-up machine: two nodes of 1 GiB, both full, and a process with an area on node 1.
import { expect, test, vi } from 'vitest';
import { Demand, findShortage } from '../../src/engine/fit.ts';
import { MIB } from '../support/programs.ts';

const machine = vi.hoisted(() => ({ files: {} as Record<string, string>, arcBytes: 0 }));
vi.mock('../../src/proc/zfs.ts', () => ({ readSpareArcBytes: () => machine.arcBytes }));
vi.mock('../../src/proc/stat.ts', () => ({ findLiveThread: (pid: number) => pid }));
vi.mock('../../src/proc/read.ts', async (original) => ({
  ...(await original<object>()),
  readText: (path: string) => machine.files[path],
}));

const figures = (prefix: string, mibs: object) =>
  Object.entries(mibs)
    .map(([name, mib]) => `${prefix}${name}: ${mib * 1024} kB\n`)
    .join('');

function findFull(mib: number, { arcMiB = 0, processMiBs = [1024, 1024], area = 'anon=1' }) {
  const nodes = processMiBs.map((Active, node) => [
    `/sys/devices/system/node/node${node}/meminfo`,
    figures(`Node ${node} `, { MemTotal: 1024, MemFree: 0, Active }),
  ]);
  machine.arcBytes = arcMiB * MIB;
  machine.files = {
    ...Object.fromEntries(nodes),
    '/sys/devices/system/node/has_memory': '0-1\n',
    '/proc/meminfo': figures('', { MemTotal: 2048, MemAvailable: 64 }),
    '/proc/7/maps': '1000-2000 r-xp\n40000000-80000000 rw-p\n',
    '/proc/7/numa_maps': `1000 default file=/program\n40000000 bind:1 ${area}\n`,
  };
  const demand = new Demand({ pid: 7 });
  return findShortage(() => demand.atWorst(mib * MIB))?.pool.name;
}

test("ZFS's cache is room on a node, as far as it can't be on the others", () => {
  expect(findFull(500, { arcMiB: 800, processMiBs: [800, 200] })).toBeUndefined();
  expect(findFull(600, { arcMiB: 800, processMiBs: [800, 200] })).toBe('NUMA node 1');
  expect(findFull(1, { arcMiB: 800, processMiBs: [200, 800] })).toBe('NUMA node 1');
});

test('reserved huge pages, which no dump takes, tie nothing to their node', () => {
  expect(findFull(2, { area: 'file=/anon_hugepage\\040(deleted) huge anon=512' })).toBeUndefined();
  expect(findFull(2, { area: 'file=/a\\040huge anon=512' })).toBe('NUMA node 1');
});
