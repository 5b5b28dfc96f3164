// Bringing the state up to date with the system.
import * as client from '../../client/commands.ts';
import type { MapsRequest } from '../../client/options.ts';
import { toFailure } from '../../errors.ts';
import type { MapsSummary } from '../../operations/reports/maps-report.ts';
import { isAlive } from '../../proc/target.ts';
import type { Application } from '../../processes/grouping.ts';
import type { Process } from '../../processes/process.ts';
import { DISK_COLUMNS_FROM, isSortedByDisk } from '../layout.ts';
import { say, takeSnapshot } from '../state/screen.ts';
import type { MapsReading } from '../state/state.ts';
import type { Services } from './services.ts';

export async function refresh({ system, store }: Services): Promise<void> {
  const { settings, size } = store.state;
  system.sortedBy = settings.sortBy;
  system.disk = isSortedByDisk(settings) ? 'all' : size.width >= DISK_COLUMNS_FROM ? 'in sight' : undefined;
  try {
    store.dispatch(takeSnapshot, await system.read());
  } catch (error) {
    store.dispatch(say, `Cannot refresh: ${toFailure(error).message}.`, 'bad');
  }
}

export function startChangeAnew({ system, store }: Services): void {
  system.startChangeAnew();
  // The rows are sorted again only for a new list.
  store.dispatch(takeSnapshot, { ...store.state.system, processes: [...store.state.system.processes] });
  store.dispatch(say, `CHANGE now counts from ${new Date().toTimeString().slice(0, 8)}.`);
}

/** Starts the history of the selected process, and takes the costly readings of the processes in sight. */
export async function readDetails(
  { system, store }: Services,
  inSight: readonly Process[],
  selected: Process | undefined,
): Promise<void> {
  // The readings go into the processes themselves, so a copy of the snapshot is enough to have them drawn.
  if (await system.readDetails(inSight, selected)) store.dispatch(takeSnapshot, { ...store.state.system });
}

/** Finds what shared memory adds to the figures of these, where that is due. */
export async function readSharedMemory(
  { system: { shared }, store }: Services,
  processes: readonly Process[],
  applications: ReadonlyArray<Application<Process>>,
): Promise<void> {
  const hasLearnt = (await shared.readApplication(applications)) || (await shared.readProcesses(processes));
  if (hasLearnt) store.dispatch(takeSnapshot, { ...store.state.system });
}

export async function readAreas(
  _: Services,
  process: Process,
  isQuick: boolean,
  signal: AbortSignal,
): Promise<MapsReading> {
  const { pid, rssBytes } = process;
  const startedAt = performance.now();
  const { value, complaint } = await client.maps(
    pid,
    { quick: isQuick, skipGpu: true },
    { signal, stopWithCaller: true },
  );
  const endedAt = performance.now();
  const found = isAlive(process) ? { report: value, complaint } : { complaint: 'The process has ended.' };
  return { ...found, isQuick, rssBytes, endedAt, tookMs: endedAt - startedAt };
}

/** As if they were dumped as one. Undefined if none could be read. */
export async function readSummaries(
  _: Services,
  pids: readonly number[],
  request: Pick<MapsRequest, 'includeShared' | 'includeNamed' | 'skipGpu'>,
  signal: AbortSignal,
): Promise<MapsSummary[] | undefined> {
  const controls = { signal, stopWithCaller: true };
  const { value } = await client.mapsOfAll(pids, { ...request, summary: true, together: true }, controls);
  return value.length > 0 ? value : undefined;
}
