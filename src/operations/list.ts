// The processes, with their memory and their dumps.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../errors.ts';
import { readMemoryRoom } from '../proc/memory.ts';
import { readRollup } from '../proc/rollup.ts';
import { processOf } from '../proc/target.ts';
import { UserNames } from '../proc/users.ts';
import { DumpList } from '../processes/dump-list.ts';
import type { Process } from '../processes/process.ts';
import { ProcessTable } from '../processes/table.ts';

export interface ListOptions {
  /** Only these. A thread's id stands for its process. */
  readonly pids?: readonly number[];
  /** They are the members of an application, so the shared memory that only they have counts, for the first. */
  readonly areOne?: boolean;
  /** Hears that the store can't be read, in which case no row has an image. */
  readonly onWarning?: (message: string) => void;
}

/** A row of `list --json`. */
export interface ProcessEntry {
  readonly pid: number;
  readonly ppid: number;
  readonly name: string;
  readonly command: string;
  readonly uid: number;
  readonly user: string;
  readonly state: string;
  readonly threads: number;
  readonly rssBytes: number;
  readonly swapBytes: number;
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
}

/** CPU use is measured over this long. */
const SAMPLE_MS = 200;

const rounded = (percent: number): number => Math.round(percent * 10) / 10;

function toEntry(process: Process, user: string, totalBytes: number): ProcessEntry {
  const { pid, ppid, name, command, uid, state, threads, rssBytes, swapBytes, freeableBytes, dump } = process;
  return {
    pid,
    ppid,
    name,
    command,
    uid,
    user,
    state,
    threads,
    rssBytes,
    swapBytes,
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
  };
}

async function sample({ pids, areOne = false, onWarning }: ListOptions): Promise<Process[]> {
  const only = pids && [...new Set(pids.map(processOf))];
  const table = new ProcessTable(only);
  const dumpList = new DumpList(only);
  await table.refresh();
  const interval = sleep(SAMPLE_MS);
  for (const process of table.processes) if (process.rssBytes > 0) process.rollup = await readRollup(process.tid);
  if (table.processes.some(({ shmemBytes }) => areOne || shmemBytes > 0)) {
    (await import('./shared-freeable.ts')).creditSharedMemory(table.processes, areOne);
  }
  await interval;
  await table.refresh();
  await dumpList.refresh(table);
  if (dumpList.problem) onWarning?.(dumpList.problem);
  return table.processes.filter(({ isKernelThread }) => only || !isKernelThread);
}

/** The largest first. It rejects if `pids` names some, and none of them is there. */
export async function listProcesses(options: ListOptions = {}): Promise<ProcessEntry[]> {
  const processes = (await sample(options)).sort((a, b) => b.rssBytes - a.rssBytes || a.pid - b.pid);
  if (options.pids?.length && processes.length === 0) {
    throw new Failure('not-found', `there is no process ${options.pids.join(' or ')}`);
  }
  const users = new UserNames();
  for (const { uid } of processes) users.of(uid);
  await users.lookUp();
  const { totalBytes } = readMemoryRoom();
  return processes.map((process) => toEntry(process, users.of(process.uid), totalBytes));
}
