// Opening the place of an image, and making its first record.
import { fstatSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { readMachine } from '../../proc/machine.ts';
import { givenAway, mayOwnImage } from '../../store/owner.ts';
import { describeDumper, purposeOf } from '../../store/purpose.ts';
import type { DumpRecord } from '../../store/record.ts';
import { imageName, storePath } from '../../store/store.ts';
import { warnOnce } from '../../sys/warnings.ts';
import { Meter, type OperationContext } from '../progress.ts';
import { type Destination, openDestination, reopenDestination } from './destination.ts';
import type { DumpOptions } from './options.ts';
import type { ImagePlan } from './plan.ts';
import { withPruneHint } from './prune-hint.ts';

export interface Place {
  readonly destination: Destination;
  readonly record: DumpRecord;
}

function describeNew(
  { target, hold, engine, shared }: ImagePlan,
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
    ...describeDumper(options),
    sharers: shared?.sharers,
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

export async function openPlace(plan: ImagePlan, options: DumpOptions, context: OperationContext): Promise<Place> {
  const { target, hold, earlier } = plan;
  if (earlier && hold.from) {
    const { record, path } = earlier;
    return { record, destination: await reopenDestination(record, path, hold.from, new Meter(context, target)) };
  }
  const destination = await withPruneHint(options.output ?? storePath(), () =>
    openDestination(options, target.pid, imageName({ ...target, id: hold.id })),
  );
  checkOwner(destination, plan, options);
  return { record: describeNew(plan, destination, options), destination };
}
