// The one way to run dumptop's commands from the screen, the watcher or the library: each in a child process, because a
// dump traces from one thread, blocks it, and offers its own process to the OOM killer.
//
//   import * as client from '../client/commands.ts';
//
//   const { value: reports, failure, complaint, isCancelled } = await client.dump(
//     [740],
//     { together: true, expect: [target] },          // the flags, in camel case
//     { signal, onProgress, onReady, maxSilenceMs }, // see Controls in options.ts
//   );
//
// No promise here rejects: bad options, a refusal, a crash and a kill all come as the Outcome's `failure`, and `value`
// holds what succeeded before it. Aborting `signal` sends one SIGTERM, and the promise resolves once the child has
// backed out. The child has a session of its own, so it survives the terminal. watcher.ts starts and stops watchers.
import type { DumpReport } from '../operations/dump/dump.ts';
import type { ImageEntry } from '../operations/reports/images.ts';
import type { ImageReport } from '../operations/reports/inspect.ts';
import type { ProcessEntry } from '../operations/reports/list.ts';
import type { MapsArea, MapsReport, MapsSummary } from '../operations/reports/maps-report.ts';
import type { RestoreReport } from '../operations/restore/restore.ts';
import { Child, type Launch } from './child.ts';
import {
  checkPath,
  checkPids,
  DUMP_FLAGS,
  IMAGES_FLAGS,
  LIST_FLAGS,
  MAPS_FLAGS,
  PRUNE_FLAGS,
  RESTORE_FLAGS,
  toArguments,
} from './flags.ts';
import type {
  Controls,
  DumpRequest,
  ImagesRequest,
  ListRequest,
  MapsRequest,
  PruneRequest,
  RestoreRequest,
} from './options.ts';
import { type Outcome, refusal } from './outcome.ts';

/** Runs a command, and collects the values that it reports. */
async function collect<Value>(
  command: string,
  makeArguments: () => string[],
  controls: Controls & Pick<Launch, 'discardsStderr'>,
): Promise<Outcome<Value[]>> {
  const values: Value[] = [];
  const onOutput = (value: unknown): void => void values.push(value as Value);
  try {
    const child = new Child({ ...controls, args: [command, '--json', ...makeArguments()], onOutput });
    // A copy, because `dump --wake` goes on to report its restores.
    return { ...(await child.outcome), value: [...values] };
  } catch (error) {
    return { ...refusal(error), value: [] };
  }
}

/** For a command that reports one array. */
async function collectRows<Row>(command: string, flags: () => string[], controls: Controls): Promise<Outcome<Row[]>> {
  const outcome = await collect<Row[]>(command, flags, controls);
  return { ...outcome, value: outcome.value.flat() };
}

/** With `wake` it resolves once the processes are dumped, and the child stays to restore them. */
export function dump(
  pids: readonly number[],
  request: DumpRequest = {},
  controls: Controls = {},
): Promise<Outcome<DumpReport[]>> {
  const handover = [
    ...(controls.onReady ? ['--await-handover'] : []),
    ...(controls.onHeld ? ['--await-approval'] : []),
  ];
  const stays = request.wake === true || request.restorePipe !== undefined;
  const args = (): string[] => [...handover, ...toArguments(DUMP_FLAGS, request), ...checkPids(pids)];
  return collect('dump', args, stays ? { ...controls, discardsStderr: true, stopWithCaller: false } : controls);
}

export function restore(
  pids: readonly number[],
  request: RestoreRequest = {},
  controls: Controls = {},
): Promise<Outcome<RestoreReport[]>> {
  return collect('restore', () => [...toArguments(RESTORE_FLAGS, request), ...checkPids(pids)], controls);
}

/** A report for each process. The areas come one to a message, so that parsing 60,000 never blocks the caller for long. */
export async function mapsOfAll(
  pids: readonly number[],
  request: MapsRequest = {},
  controls: Controls = {},
): Promise<Outcome<MapsReport[]>> {
  const args = (): string[] => [...toArguments(MAPS_FLAGS, request), ...checkPids(pids)];
  const outcome = await collect<MapsSummary | MapsArea>('maps', args, controls);
  const reports: Array<MapsSummary & { areas: MapsArea[] }> = [];
  for (const value of outcome.value) {
    if ('pid' in value) reports.push({ ...value, areas: [] });
    else reports.at(-1)?.areas.push(value);
  }
  return { ...outcome, value: reports };
}

export async function maps(
  pid: number,
  request: MapsRequest = {},
  controls: Controls = {},
): Promise<Outcome<MapsReport | undefined>> {
  const outcome = await mapsOfAll([pid], request, controls);
  return { ...outcome, value: outcome.failure ? undefined : outcome.value[0] };
}

/** Verifies an image. */
export async function inspect(path: string, controls: Controls = {}): Promise<Outcome<ImageReport | undefined>> {
  const outcome = await collect<ImageReport>('inspect', () => ['--', checkPath('the image', path)], controls);
  return { ...outcome, value: outcome.value[0] };
}

export function list(request: ListRequest = {}, controls: Controls = {}): Promise<Outcome<ProcessEntry[]>> {
  return collectRows('list', () => toArguments(LIST_FLAGS, request), controls);
}

export function images(request: ImagesRequest = {}, controls: Controls = {}): Promise<Outcome<ImageEntry[]>> {
  return collectRows('images', () => toArguments(IMAGES_FLAGS, request), controls);
}

/** Gives the images that it removed. */
export function prune(request: PruneRequest = {}, controls: Controls = {}): Promise<Outcome<ImageEntry[]>> {
  return collectRows('images', () => ['--prune', ...toArguments(PRUNE_FLAGS, request)], controls);
}
