import { listPids } from '../proc/read.ts';
import { readStat } from '../proc/stat.ts';

/** The descendants of these processes, parents before their children. */
export function listDescendants(roots: readonly number[]): number[] {
  const children = new Map<number, number[]>();
  for (const pid of listPids()) {
    const parent = readStat(pid)?.ppid ?? 0;
    if (!children.get(parent)?.push(pid)) children.set(parent, [pid]);
  }
  const family = new Set(roots);
  for (const pid of family) for (const child of children.get(pid) ?? []) family.add(child);
  return [...family].filter((pid) => !roots.includes(pid));
}
