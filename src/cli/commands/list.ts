import { listProcesses, type ProcessEntry } from '../../operations/list.ts';
import { shortBytes, shortPercent } from '../../text/figures.ts';
import { describeImage } from '../../text/images.ts';
import { printJson, printTable, warn } from '../output.ts';

export interface ListFlags {
  readonly pid?: readonly number[];
  readonly areOne?: boolean;
  readonly json?: boolean;
}

function imageOf({ dumpedAt, imageBytes, imageMissing, imageUnreachable }: ProcessEntry): string {
  return describeImage({
    createdMs: dumpedAt === null ? undefined : Date.parse(dumpedAt),
    imageBytes: imageBytes ?? undefined,
    isMissing: imageMissing,
    isUnreachable: imageUnreachable,
  });
}

function toRow(entry: ProcessEntry): string[] {
  const sizes = [entry.rssBytes, entry.freeableBytes, entry.swapBytes].map(shortBytes);
  const percents = [entry.memoryPercent, entry.cpuPercent].map(shortPercent);
  const ending = entry.dumped
    ? [entry.partlyDumped ? 'partly' : 'dumped', imageOf(entry) + entry.command]
    : [entry.state, entry.command];
  return [String(entry.pid), entry.user, ...sizes, ...percents, ...ending];
}

export async function runList({ pid, areOne, json }: ListFlags): Promise<void> {
  const entries = await listProcesses({ pids: pid, areOne, onWarning: warn });
  if (json) return printJson(entries);
  printTable(
    [['PID', 'USER', 'RSS', 'FREES', 'SWAP', '%MEM', '%CPU', 'STATE', 'COMMAND'], ...entries.map(toRow)],
    [0, 2, 3, 4, 5, 6],
  );
}
