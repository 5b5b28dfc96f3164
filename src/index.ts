// The library: what `import … from 'dumptop'` gives. Each call runs a child dumptop, so none changes the caller's process.
import { EventEmitter, on } from 'node:events';
import * as client from './client/commands.ts';
import {
  controlsOf,
  DumptopError,
  isName,
  type Processes,
  splitOptions,
  unwrap,
  withSubject,
} from './client/library.ts';
import type {
  DumpRequest,
  ImagesRequest,
  Listeners,
  ListRequest,
  MapsRequest,
  PruneRequest,
  RestoreRequest,
  WatchRequest,
} from './client/options.ts';
import { startWatcher } from './client/watcher.ts';
import type { DumpReport } from './operations/dump/dump.ts';
import type { ImageEntry } from './operations/reports/images.ts';
import type { ImageReport } from './operations/reports/inspect.ts';
import type { ProcessEntry } from './operations/reports/list.ts';
import type { MapsReport } from './operations/reports/maps-report.ts';
import type { RestoreReport } from './operations/restore/restore.ts';
import type { WatchEvent } from './operations/watch-events.ts';

export type { FailureKind } from './errors.ts';
export type { FailedProcess } from './operations/failures.ts';
export type { Progress } from './operations/progress.ts';
export type { MapsArea, SharedMemory } from './operations/reports/maps-report.ts';
export type { DumpReport, ImageEntry, ImageReport, MapsReport, ProcessEntry, Processes, RestoreReport, WatchEvent };
export { DumptopError };

export type CommonOptions = Omit<Listeners, 'onProgress'>;
export interface ListOptions extends ListRequest, CommonOptions {}
export interface DumpOptions extends DumpRequest, Listeners {}
export interface RestoreOptions extends RestoreRequest, Listeners {}
export interface MapsOptions extends MapsRequest, CommonOptions {}
export interface ImagesOptions extends ImagesRequest, CommonOptions {}
export interface PruneOptions extends PruneRequest, CommonOptions {}
export interface WatchOptions extends WatchRequest, CommonOptions {}

/** The rows of `list --json`, by default the largest first. It rejects if `pids` names some and none of them is there. */
export async function listProcesses(options: ListOptions = {}): Promise<ProcessEntry[]> {
  const { request, controls } = splitOptions(options);
  if (Array.isArray(request.pids) && request.pids.length === 0) return [];
  return unwrap(await client.list(request, controls));
}

/** Writes each process's memory to an image and frees it. Gives the array of `dump --json`. */
export async function dump(processes: Processes, options: DumpOptions = {}): Promise<DumpReport[]> {
  const { request, controls } = splitOptions(options);
  return unwrap(
    await client.dump(...withSubject(processes, { ...request, gpu: request.gpu ?? true }), {
      ...controls,
      stopWithCaller: true,
    }),
  );
}

/** Puts each process's memory back and lets it go on. Gives the array of `restore --json`. */
export async function restore(processes: Processes, options: RestoreOptions = {}): Promise<RestoreReport[]> {
  const { request, controls } = splitOptions(options);
  const [pids, flags] = withSubject(processes, request);
  const reports = unwrap(await client.restore(pids, flags, controls));
  // A worker is reported before its supervisor, which is restored after it.
  const places = new Map(pids.map((pid, place) => [pid, place]));
  const placeOf = ({ pid }: RestoreReport): number => places.get(pid) ?? pids.length;
  return reports.sort((a, b) => placeOf(a) - placeOf(b));
}

/** What a dump would do with each area of a process, as in `maps --json`. */
export function maps(pid: number, options?: MapsOptions): Promise<MapsReport>;
/** The same for each of several processes. */
export function maps(processes: Processes, options?: MapsOptions): Promise<MapsReport[]>;
export async function maps(subject: number | Processes, options: MapsOptions = {}): Promise<MapsReport | MapsReport[]> {
  const { request, controls } = splitOptions(options);
  if (!Array.isArray(subject) && !isName(subject)) {
    return unwrap(await client.maps(subject as number, request, controls)) as MapsReport;
  }
  return unwrap(await client.mapsOfAll(...withSubject(subject, request), controls));
}

/** What is dumped, and where, as in `images --json`. */
export async function images(options: ImagesOptions = {}): Promise<ImageEntry[]> {
  const { request, controls } = splitOptions(options);
  return unwrap(await client.images(request, controls));
}

/** Removes the records, and the images in the store, that no process needs. Gives those. */
export async function prune(options: PruneOptions = {}): Promise<ImageEntry[]> {
  const { request, controls } = splitOptions(options);
  return unwrap(await client.prune(request, controls));
}

/** Verifies an image, and gives what `inspect --json` prints. */
export async function inspect(path: string, options: CommonOptions = {}): Promise<ImageReport> {
  return unwrap(await client.inspect(path, controlsOf(options))) as ImageReport;
}

/**
 * Runs a watcher for as long as its events are read, and gives those of `watch --json`. Leaving the loop, aborting
 * `signal` or the end of the caller stops it, and it first restores what it has dumped.
 */
export async function* watch(options: WatchOptions = {}): AsyncGenerator<WatchEvent, void, undefined> {
  const { request, controls } = splitOptions(options);
  const queue = new EventEmitter();
  const events = on(queue, 'event', { close: ['end'] });
  const onEvent = (event: WatchEvent): void => void queue.emit('event', event);
  const watcher = await startWatcher(request, { ...controls, onEvent }).catch((error) => {
    throw new DumptopError(error);
  });
  void watcher.ended.then(() => queue.emit('end'));
  try {
    for await (const [event] of events) yield event;
  } finally {
    unwrap(await watcher.stop());
  }
}
