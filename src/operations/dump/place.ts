// Opening the place of an image, and making its first record.
import { fstatSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { Failure } from '../../errors.ts';
import { readArguments } from '../../proc/cmdline.ts';
import { readMachine } from '../../proc/machine.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { readScript } from '../../processes/scripts.ts';
import { givenAway, mayOwnImage } from '../../store/owner.ts';
import { describeDumper, purposeOf } from '../../store/purpose.ts';
import type { DumpRecord } from '../../store/record.ts';
import { imageName, storePath } from '../../store/store.ts';
import { warnOnce } from '../../sys/warnings.ts';
import { Meter, type OperationContext } from '../progress.ts';
import { type Destination, isFolder, openDestination, reopenDestination } from './destination.ts';
import type { DumpOptions } from './options.ts';
import type { ImagePlan } from './plan.ts';
import { withPruneHint } from './prune-hint.ts';

export function checkEachHasAPlace(pids: readonly number[], { output, pipe, tree, listMembers }: DumpOptions): void {
  if (pids.length === 1 && !tree && !listMembers) return;
  if (output !== undefined && !isFolder(output)) {
    throw new Failure('usage', 'one file holds the image of one process', 'Give --output a folder.');
  }
  if (output === undefined && pipe !== undefined && !pipe.includes('DUMPTOP_PID')) {
    throw new Failure(
      'usage',
      'the command would run once for each process',
      'Put $DUMPTOP_PID in the name that it writes to.',
    );
  }
}

const COMMAND_CHARACTERS = 4096;

function describeCommand(pid: number): Pick<DumpRecord, 'commandLine' | 'title'> {
  const tid = findLiveThread(pid) ?? pid;
  const args = readArguments(tid);
  const commandLine = args.join(' ').trimEnd().slice(0, COMMAND_CHARACTERS) || undefined;
  return { commandLine, title: readScript(tid, args)?.name };
}

function describeNew(
  { target, hold, engine, shared, gpuBytes, gpuDevice }: ImagePlan,
  { place, file }: Destination,
  options: DumpOptions,
): DumpRecord {
  return {
    ...target,
    ...readMachine(),
    id: hold.id,
    engine,
    createdMs: Date.now(),
    place,
    path: place === 'store' && file ? basename(file.path) : file?.path,
    command: options.pipe,
    ...describeCommand(target.pid),
    ...describeDumper(options),
    sharers: shared?.sharers,
    gpuBytes,
    gpuDevice,
  };
}

/** For an image that a restore would not take as it is. */
function checkOwner(destination: Destination, { target }: ImagePlan, options: DumpOptions): void {
  const { file } = destination;
  const owner = file && fstatSync(file.fd).uid;
  if (!file || owner === undefined || file.isInherited || mayOwnImage(owner, target.uid)) return;
  const failure = givenAway(dirname(file.path), owner);
  // Nobody will be there to add --force to the restore.
  if (purposeOf(options)) {
    using _closed = destination;
    file.discard();
    throw failure;
  }
  warnOnce(failure.message);
}

type Place = [Destination, DumpRecord];

export async function openPlace(plan: ImagePlan, options: DumpOptions, context: OperationContext): Promise<Place> {
  const { target, hold, earlier } = plan;
  if (earlier && hold.from) {
    const { record, path } = earlier;
    return [await reopenDestination(record, path, hold.from, new Meter(context, target)), record];
  }
  const destination = await withPruneHint(options.output ?? storePath(), () =>
    openDestination(options, target.pid, imageName({ ...target, id: hold.id })),
  );
  checkOwner(destination, plan, options);
  return [destination, describeNew(plan, destination, options)];
}
