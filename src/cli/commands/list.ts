import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../errors.ts';
import { readMemoryRoom } from '../../proc/memory.ts';
import { readRollup } from '../../proc/rollup.ts';
import { processOf } from '../../proc/target.ts';
import { UserNames } from '../../proc/users.ts';
import { Ledger } from '../../processes/ledger.ts';
import type { Process } from '../../processes/process.ts';
import { ProcessTable } from '../../processes/table.ts';
import { shortBytes, shortPercent } from '../../text/figures.ts';
import { describeImage } from '../../text/images.ts';
import { printJson, printTable, warn } from '../output.ts';

export interface ListFlags {
  readonly pid?: readonly number[];
  readonly json?: boolean;
}

/** CPU use is measured over this long. */
const SAMPLE_MS = 200;

const rounded = (percent: number): number => Math.round(percent * 10) / 10;

function toEntry(process: Process, user: string, totalBytes: number) {
  const { pid, ppid, name, command, uid, state, threads, rssBytes, swapBytes, freeableBytes, dump } = process;
  return {
    ...{ pid, ppid, name, command, uid, user, state, threads, rssBytes, swapBytes, freeableBytes },
    pssBytes: process.rollup?.pssBytes ?? null,
    memoryPercent: rounded((100 * rssBytes) / totalBytes),
    cpuPercent: rounded(process.cpuPercent),
    dumped: process.isDumped,
    imagePath: dump?.path ?? null,
    imageBytes: dump?.imageBytes ?? null,
    dumpedAt: dump?.createdMs === undefined ? null : new Date(dump.createdMs).toISOString(),
  };
}

function toRow(process: Process, user: string, totalBytes: number): string[] {
  const { pid, rssBytes, freeableBytes, swapBytes, cpuPercent, state, command, isDumped, dump } = process;
  const sizes = [rssBytes, freeableBytes, swapBytes].map(shortBytes);
  const percents = [(100 * rssBytes) / totalBytes, cpuPercent].map(shortPercent);
  const ending = isDumped ? ['dumped', `${describeImage(dump)}${command}`] : [state, command];
  return [String(pid), user, ...sizes, ...percents, ...ending];
}

async function sample(only: readonly number[] | undefined): Promise<Process[]> {
  const [table, ledger] = [new ProcessTable(only), new Ledger(only)];
  await table.refresh();
  const interval = sleep(SAMPLE_MS);
  for (const process of table.processes) if (process.rssBytes > 0) process.rollup = await readRollup(process.tid);
  await interval;
  await table.refresh();
  await ledger.refresh(table);
  if (ledger.problem) warn(ledger.problem);
  return table.processes.filter(({ isKernelThread }) => only || !isKernelThread);
}

export async function runList({ pid: ids, json }: ListFlags): Promise<void> {
  const pid = ids && [...new Set(ids.map(processOf))];
  const processes = (await sample(pid)).sort((a, b) => b.rssBytes - a.rssBytes || a.pid - b.pid);
  if (pid && processes.length === 0) throw new Failure('not-found', `there is no process ${pid.join(' or ')}`);
  const users = new UserNames();
  for (const { uid } of processes) users.of(uid);
  await users.lookUp();
  const { totalBytes } = readMemoryRoom();
  if (json) return printJson(processes.map((process) => toEntry(process, users.of(process.uid), totalBytes)));
  const rows = processes.map((process) => toRow(process, users.of(process.uid), totalBytes));
  printTable(
    [['PID', 'USER', 'RSS', 'FREES', 'SWAP', '%MEM', '%CPU', 'STATE', 'COMMAND'], ...rows],
    [0, 2, 3, 4, 5, 6],
  );
}
