// The processes, with their memory and their dumps.

import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../errors.ts';
import { GpuReader } from '../../gpu/reader.ts';
import { type GpuReading, gpuBytesOf } from '../../gpu/reading.ts';
import { readMemoryRoom } from '../../proc/memory.ts';
import { readRollup } from '../../proc/rollup.ts';
import { processOf } from '../../proc/target.ts';
import { UserNames } from '../../proc/users.ts';
import type { WaitingSignal } from '../../proc/waiting-signal.ts';
import type { ListMembers } from '../../processes/application.ts';
import { DumpList } from '../../processes/dump-list.ts';
import type { Dump } from '../../processes/dumps.ts';
import { isOwnedBy, matcher } from '../../processes/filter.ts';
import { creditGpuUse } from '../../processes/gpu-use.ts';
import type { Process } from '../../processes/process.ts';
import { listRows, type ProcessRow, treeRows } from '../../processes/rows.ts';
import { type ListSortKey, sortsDescending } from '../../processes/sort-keys.ts';
import { SORT_VALUES } from '../../processes/sort-values.ts';
import { ProcessTable } from '../../processes/table.ts';
import { titleOf } from '../../processes/titles.ts';
import { readUnits, type Unit } from '../../processes/units.ts';

export interface ListOptions {
  /** Only these. A thread's id stands for its process. */
  readonly pids?: readonly number[];
  /** They are the members of this application, so the shared memory that only they have counts, for the first. */
  readonly listMembers?: ListMembers;
  readonly uids?: readonly number[];
  readonly filter?: string;
  readonly sortKey: ListSortKey;
  readonly isTree: boolean;
  /** From one list to the next. */
  readonly delayMs: number;
  /** Hears that the store or a GPU can't be read, in which case no row has an image, or `gpuBytes`. */
  readonly onWarning?: (message: string) => void;
}

/** The fields of a row that cost a look into the process. Each is null where there is none, or this user may not look. */
export interface SurroundingsEntry {
  readonly cwd: string | null;
  /** `JPY_SESSION_NAME`, which a Jupyter kernel and its descendants have. */
  readonly notebook: string | null;
  /** The TCP ports that it listens on. */
  readonly ports: readonly number[] | null;
  /** Its controlling terminal, such as `pts/3`. */
  readonly tty: string | null;
  readonly startedAt: string | null;
}

/** A row of `list --json`. */
export interface ProcessEntry extends SurroundingsEntry {
  readonly pid: number;
  readonly ppid: number;
  readonly name: string;
  /** Its notebook, script, module, jar or main class, and else its name. */
  readonly title: string;
  readonly command: string;
  readonly uid: number;
  readonly user: string;
  /** The unit of systemd that it is in, unless that is a login session or the like, or it is in a container. */
  readonly unit: string | null;
  /** The short id of its container. */
  readonly container: string | null;
  readonly state: string;
  readonly threads: number;
  readonly rssBytes: number;
  readonly swapBytes: number;
  /** Null without a GPU, or where its driver doesn't say. */
  readonly gpuBytes: number | null;
  /** An estimate of what the machine would gain by a dump. */
  readonly freeableBytes: number;
  /** The part of that which is shared memory. */
  readonly sharedFreeableBytes: number;
  readonly pssBytes: number | null;
  readonly memoryPercent: number;
  readonly cpuPercent: number;
  readonly dumped: boolean;
  /** It is dumped, and a further dump could take `freeableBytes` more. */
  readonly partlyDumped: boolean;
  readonly imagePath: string | null;
  readonly imageBytes: number | null;
  readonly imageMissing: boolean;
  readonly imageUnreachable: boolean;
  readonly dumpedAt: string | null;
  /** As in `images --json`. */
  readonly dumpedBy: string | null;
  readonly cause: string | null;
  readonly label: string | null;
  /** A signal that will or may end a dumped process once it is restored. */
  readonly waitingSignal: WaitingSignal | null;
}

export interface ListedProcess extends Pick<ProcessRow, 'branch' | 'totalBytes'> {
  readonly entry: Omit<ProcessEntry, keyof SurroundingsEntry>;
  readonly unit: Unit | undefined;
  readonly dump: Dump | undefined;
  readSurroundings(): SurroundingsEntry;
}

/** For the first list, CPU use is measured over this long. */
const SAMPLE_MS = 200;

const rounded = (percent: number): number => Math.round(percent * 10) / 10;

function readSurroundings({ surroundings }: Process): SurroundingsEntry {
  const startMs = surroundings.startMs();
  return {
    cwd: surroundings.cwd() ?? null,
    notebook: surroundings.notebook() ?? null,
    ports: surroundings.ports() ?? null,
    tty: surroundings.terminal() ?? null,
    startedAt: startMs === undefined ? null : new Date(startMs).toISOString(),
  };
}

function toEntry(process: Process, users: UserNames, totalBytes: number, gpu?: GpuReading): ListedProcess['entry'] {
  const { pid, ppid, name, command, uid, state, threads, rssBytes, swapBytes, freeableBytes, dump } = process;
  return {
    pid,
    ppid,
    name,
    title: titleOf(process),
    command,
    uid,
    user: users.of(uid),
    unit: process.unit?.kind === 'unit' ? process.unit.name : null,
    container: process.unit?.kind === 'container' ? process.unit.name : null,
    state,
    threads,
    rssBytes,
    swapBytes,
    gpuBytes: gpuBytesOf(process.gpuUse, gpu),
    freeableBytes,
    sharedFreeableBytes: freeableBytes - process.privateFreeableBytes,
    pssBytes: process.rollup?.pssBytes ?? null,
    memoryPercent: rounded((100 * rssBytes) / totalBytes),
    cpuPercent: rounded(process.cpuPercent),
    dumped: process.isDumped,
    partlyDumped: process.isPartlyDumped,
    imagePath: dump?.path ?? null,
    imageBytes: dump?.imageBytes ?? null,
    imageMissing: dump?.isMissing ?? false,
    imageUnreachable: dump?.isUnreachable ?? false,
    dumpedAt: dump?.createdMs === undefined ? null : new Date(dump.createdMs).toISOString(),
    dumpedBy: dump?.dumperUid === undefined ? null : users.of(dump.dumperUid),
    cause: dump?.purpose?.cause ?? null,
    label: dump?.label ?? null,
    waitingSignal: dump?.waitingSignal ?? null,
  };
}

function choose({ processes }: ProcessTable, { pids, uids, filter = '' }: ListOptions): Process[] {
  const matches = matcher(filter);
  return processes.filter((one) => (pids || !one.isKernelThread) && isOwnedBy(one, uids) && matches(one));
}

/** The costly readings. An application's shared memory takes all its members, whichever are shown. */
async function readClosely(table: ProcessTable, options: ListOptions): Promise<void> {
  const areOne = options.listMembers !== undefined;
  const processes = areOne ? table.processes : choose(table, options);
  for (const process of processes) {
    process.sharedFreeableBytes = 0;
    process.rollup = process.rssBytes > 0 ? await readRollup(process.tid) : undefined;
  }
  if (processes.some(({ shmemBytes }) => areOne || shmemBytes > 0)) {
    (await import('./shared-freeable.ts')).creditSharedMemory(processes, areOne);
  }
}

async function arrange(
  processes: readonly Process[],
  users: UserNames,
  options: ListOptions,
  gpu: GpuReading | undefined,
): Promise<ListedProcess[]> {
  const { sortKey, isTree } = options;
  readUnits(processes);
  creditGpuUse(processes, gpu);
  for (const { uid, dump } of processes) for (const one of [uid, dump?.dumperUid ?? uid]) users.of(one);
  await users.lookUp();
  const sortValue = (row: ProcessRow): number | string => SORT_VALUES[sortKey](row, { users, showsPaths: true });
  const arrangement = { sortValue, isDescending: sortsDescending(sortKey) };
  const rows = isTree ? treeRows(processes, arrangement, new Set()) : listRows(processes, arrangement);
  const memoryBytes = readMemoryRoom().totalBytes;
  return rows.map(({ process, branch, totalBytes }) => {
    const entry = toEntry(process, users, memoryBytes, gpu);
    const { unit, dump } = process;
    return { entry, unit, dump, branch, totalBytes, readSurroundings: () => readSurroundings(process) };
  });
}

/** A list each time that one is asked for. It rejects if `pids` names some, and none of them is there. */
export async function* listRepeatedly(options: ListOptions): AsyncGenerator<ListedProcess[], never, undefined> {
  const { pids, listMembers, delayMs, onWarning } = options;
  const table = new ProcessTable(pids && [...new Set(pids.map(processOf))]);
  const dumpList = new DumpList(table.only);
  const users = new UserNames();
  using gpuReader = new GpuReader();
  const firstGpuReading = gpuReader.read();
  let gpuProblem: string | undefined;
  await table.refresh();
  const interval = sleep(SAMPLE_MS);
  await readClosely(table, options);
  await interval;
  for (let isFirst = true; ; isFirst = false) {
    const dueAt = performance.now() + delayMs;
    await table.refresh();
    if (pids?.length && table.processes.length === 0) {
      throw new Failure('not-found', `there is no process ${pids.join(' or ')}`);
    }
    if (!isFirst) await readClosely(table, options);
    const knownProblem = dumpList.problem;
    await dumpList.refresh(table);
    if (dumpList.problem && dumpList.problem !== knownProblem) onWarning?.(dumpList.problem);
    const gpu = await (isFirst ? firstGpuReading : gpuReader.read());
    if (gpu?.problem && gpu.problem !== gpuProblem) onWarning?.(`the GPU's memory is unknown: ${gpu.problem}`);
    gpuProblem = gpu?.problem;
    yield await arrange(choose(table, options), users, options, gpu);
    await sleep(Math.max(0, dueAt - performance.now()));
    table.only = listMembers?.() ?? table.only;
    dumpList.only = table.only;
  }
}
