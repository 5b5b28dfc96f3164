// A small machine that never changes, for the tests that render components.
import { ProcessHistory } from '../../src/processes/history.ts';
import { SizeHistory, SizeTrack } from '../../src/processes/size-history.ts';

export const MIB = 2 ** 20;
const GIB = 2 ** 30;
const THREE_HOURS_AGO = Date.now() - 3.1 * 3_600_000;

export function sampleProcess(pid: number, name: string, mib: number, more = {}) {
  const figures = {
    rssBytes: mib * MIB,
    ownBytes: mib * MIB,
    shmemBytes: 0,
    freeableBytes: mib * MIB,
    privateFreeableBytes: mib * MIB,
    swapBytes: 0,
    cpuPercent: 0,
    changeBytes: 0,
    growthBytesPerSecond: 0,
    readBytesPerSecond: 0,
    writeBytesPerSecond: 0,
  };
  const identity = {
    pid,
    ppid: 1,
    startTicks: 7,
    key: `${pid}:7`,
    uid: 1000,
    name,
    command: `/usr/bin/${name} --serve`,
    surroundings: {
      cwd: () => `/srv/${name}`,
      notebook: () => undefined,
      ports: () => [6000 + pid],
      terminal: () => undefined,
      startMs: () => Date.UTC(2020, 4, 4, 12),
      parentName: () => undefined,
    },
  };
  return { ...identity, ...figures, state: 'S', threads: 1, activeAt: 0, hasRun: false, isDumped: false, ...more };
}

function sampleDump(pid: number, name: string, state: string) {
  const image = { path: `/store/${pid}.dump`, place: 'store', imageBytes: 90 * MIB, createdMs: THREE_HOURS_AGO };
  return { id: `id${pid}`, pid, startTicks: 7, name, state, engine: 'ptrace', freedBytes: 300 * MIB, ...image };
}

/** `marks` has a character for each moment, the latest last. */
export function sampleMachine(marks = '    d   r  ') {
  const history = [...marks].map((mark, at) => ({
    at: at * 1500,
    timeMs: at * 1500,
    sharedBytes: GIB,
    kernelBytes: GIB / 2,
    availableBytes: (4 + (at % 3)) * GIB,
    swapBytes: GIB / 4,
    pressurePercent: at % 5,
    dumps: Number('d*'.includes(mark)),
    restores: Number('r*'.includes(mark)),
  }));
  const room = { totalBytes: 16 * GIB, availableBytes: 5 * GIB, swapTotalBytes: GIB, swapFreeBytes: 0.75 * GIB };
  const store = { freeBytes: 40 * GIB, totalBytes: 100 * GIB, isInMemory: false };
  const use = { processBytes: 9 * GIB, sharedBytes: GIB, hugeBytes: 0, kernelBytes: GIB / 2, otherBytes: GIB / 2 };
  const cpus = { corePercents: new Map([20, 4].map((percent, core) => [core, percent])), load: [0.5, 0.25, 0.1] };
  return { room, use, store, history, cacheBytes: GIB, ...cpus, swapTraffic: 0 };
}

function sampleChanges() {
  const history = new SizeHistory();
  history.add(Object.assign(new SizeTrack(), { name: 'java', pid: 20 }), 300 * MIB, 12_000);
  history.add(Object.assign(new SizeTrack(), { name: 'make', pid: 50, endedAt: 3000 }), -40 * MIB, 3000);
  return { history, of: () => 0 };
}

export const WATCHER = {
  pid: 900,
  startTicks: 9,
  summary: 'every process, to keep 10% available',
  events: [
    { time: '2031-05-04T17:20:31Z', event: 'start', message: 'Watching every process' },
    { time: '2031-05-04T17:25:00Z', event: 'dumped', message: 'Dumped 40 (batch)' },
  ],
};

export function sampleSystem(changes = {}) {
  const dumps = [sampleDump(40, 'batch', 'dumped'), sampleDump(41, 'gone', 'orphaned')];
  const system = {
    at: 25_000,
    processes: [
      sampleProcess(1, 'init', 8, { ppid: 0, uid: 0 }),
      sampleProcess(10, 'redis', 900, { cpuPercent: 3 }),
      sampleProcess(20, 'java', 500, { cpuPercent: 140, state: 'R', growthBytesPerSecond: 2 * MIB }),
      sampleProcess(21, '日本語', 60, { ppid: 20 }),
      sampleProcess(30, 'sshd', 5, { uid: 0 }),
      sampleProcess(40, 'batch', 0, { isDumped: true, dump: dumps[0] }),
    ],
    applications: [],
    sharedFigures: new Map(),
    highestPid: 40,
    dumps,
    recorded: dumps,
    storeProblem: '',
    machine: sampleMachine(),
    changes: sampleChanges(),
    history: new ProcessHistory(),
    engine: 'ptrace',
    watchers: [],
    reports: [],
    log: () => [],
    users: { of: (uid: number) => (uid === 0 ? 'root' : 'ann') },
    ...changes,
  };
  return { ...system, find: (pid: number) => system.processes.find((process) => process.pid === pid) };
}

function sampleArea(index: number, kind: string, name: string, mib: number, verdict: string, reason = null) {
  const [start, end] = [index, index + 1].map((at) => (0x7f0000000000 + at * GIB).toString(16));
  const bytesIf = (isSo: boolean) => (isSo ? mib * MIB : 0);
  const outcome = {
    writtenBytes: bytesIf(verdict === 'save'),
    gainBytes: bytesIf(verdict !== 'skip'),
    keptBytes: bytesIf(verdict === 'skip'),
  };
  const place = { start, end, sizeBytes: GIB, permissions: 'rw-p' };
  return { ...place, ...outcome, name, kind, verdict, reason, rssBytes: mib * MIB, swapBytes: 0 };
}

export const MAPS_REPORT = {
  pid: 10,
  name: 'redis',
  dumped: false,
  areaCount: 12,
  rssBytes: 900 * MIB,
  swapBytes: 0,
  writtenBytes: 880 * MIB,
  gainBytes: 890 * MIB,
  keptBytes: 10 * MIB,
  cacheBytes: 0,
  lazyFreeBytes: 0,
  forkedBytes: 0,
  forkedGainBytes: 0,
  forkedCopyBytes: 0,
  sharedMemory: [],
  areas: [
    sampleArea(0, 'heap', '[heap]', 880, 'save'),
    sampleArea(1, 'anonymous', '', 10, 'skip', 'locked'),
    ...Array.from({ length: 10 }, (_, at) => sampleArea(2 + at, 'file', `/lib/lib${at}.so`, 1, 'drop')),
  ],
};
