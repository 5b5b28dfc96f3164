// What /proc shows of a process's use of NVIDIA's driver. It loads no library.
import { listThreads } from '../../proc/read.ts';
import { type Area, readAreas } from '../../proc/smaps.ts';
import { readThreadStat } from '../../proc/stat.ts';
import { listOpenFiles } from '../hazards/subject.ts';
import { isGpuDevice } from './devices.ts';

/** One of them does the work of the driver's calls. */
export function listDriverThreads(pid: number): number[] {
  return listThreads(pid).filter((tid) => tid !== pid && readThreadStat(pid, tid)?.name.startsWith('cuda'));
}

export function hasGpuDevice(tid: number): boolean {
  return listOpenFiles([tid]).some(isGpuDevice) || readAreas(tid).some(isGpuDevice);
}

/** A context has one, and managed memory adds more. A fork inherits none. */
export function countUnifiedMappings(areas: readonly Area[]): number {
  return areas.filter((area) => isGpuDevice(area) && area.name.includes('/nvidia-uvm')).length;
}

export function hasContext(pid: number, tid: number): boolean {
  return listDriverThreads(pid).length > 0 || countUnifiedMappings(readAreas(tid)) > 0;
}
