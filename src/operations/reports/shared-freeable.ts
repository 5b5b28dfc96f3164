// The shared memory that counts towards FREES in a list.
import { findSharedObjects } from '../../engine/shared/objects.ts';
import {
  lookAroundOnce,
  MIN_SHARED_BYTES,
  type SurveyOptions,
  surveySharedMemory,
} from '../../engine/shared/survey.ts';
import type { Process } from '../../processes/process.ts';

/** Each object goes to the first that has it. */
function credit(group: readonly Process[], options?: SurveyOptions): void {
  const byPid = new Map(group.map((process) => [process.pid, process]));
  for (const { holdings, bytes, stay } of surveySharedMemory([...byPid.keys()], options)) {
    const first = byPid.get(holdings[0]?.pid ?? 0);
    if (first && !stay) first.sharedFreeableBytes += bytes;
  }
}

/** A survey looks at every process, so one is made only for a process that seems to have some memory to itself. */
function listSoleHolders(processes: readonly Process[]): Process[] {
  const holders = processes.filter(({ shmemBytes }) => shmemBytes > 0);
  const bytesByPid = new Map<number | undefined, number>();
  for (const { holdings, isNamed, bytes = MIN_SHARED_BYTES } of findSharedObjects(holders.map(({ pid }) => pid))) {
    const pid = holdings[0]?.pid;
    if (holdings.length === 1 && !isNamed) bytesByPid.set(pid, (bytesByPid.get(pid) ?? 0) + bytes);
  }
  return holders.filter(({ pid }) => (bytesByPid.get(pid) ?? 0) >= MIN_SHARED_BYTES);
}

/** For dumps of each alone, or of all as one. */
export function creditSharedMemory(processes: readonly Process[], areOne: boolean): void {
  const groups = areOne ? [processes] : listSoleHolders(processes).map((process) => [process]);
  const surroundings = groups.length > 1 ? lookAroundOnce(groups.flat().map(({ pid }) => pid)) : undefined;
  for (const group of groups) credit(group, { surroundings });
}
