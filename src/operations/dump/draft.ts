import { fstatSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { toFailure } from '../../errors.ts';
import { readMachine } from '../../proc/machine.ts';
import { findTarget } from '../../proc/target.ts';
import { givenAway, mayOwnImage } from '../../store/owner.ts';
import type { DumpRecord } from '../../store/record.ts';
import { identifyLocalStore, imageName, Store, storePath } from '../../store/store.ts';
import { warnOnce } from '../../sys/warnings.ts';
import { Meter, type OperationContext } from '../progress.ts';
import { removeAbandoned } from '../removal.ts';
import { type Destination, openDestination, type Placement, reopenDestination } from './destination.ts';
import type { Held } from './held.ts';
import { withPruneHint } from './prune-hint.ts';

export interface DraftOptions extends Placement {
  readonly label?: string;
  readonly wake?: boolean;
}

function describeNew(
  { target, hold, engine, shared }: Held,
  { place, file }: Destination,
  options: DraftOptions,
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
    label: options.label,
    sharers: shared?.sharers,
  };
}

/** Nobody will be there to add --force to the restore. A watcher of any version labels its dumps so. */
function isUnattended({ wake = false, label = '' }: DraftOptions): boolean {
  return wake || /^watch \w+ \d+:\d+/.test(label);
}

/** For an image that a restore would not take as it is. */
function checkOwner(destination: Destination, { target }: Held, options: DraftOptions): void {
  const { file } = destination;
  const owner = file && fstatSync(file.fd).uid;
  if (!file || owner === undefined || file.isInherited || mayOwnImage(owner, target.uid)) return;
  const failure = givenAway(dirname(file.path), owner);
  if (isUnattended(options)) {
    using _closed = destination;
    file.discard();
    throw failure;
  }
  warnOnce(failure.message);
}

/** An image's place, and its record. Disposal removes both, unless the process has come to need them. */
export class Draft implements AsyncDisposable {
  /** Set just before the process is parked. */
  mayBeNeeded: boolean;
  /** Nothing that follows can undo the dump. */
  isKept = false;

  private constructor(
    public record: DumpRecord,
    readonly destination: Destination,
    private readonly context: OperationContext,
  ) {
    this.mayBeNeeded = record.checkpoints !== undefined;
    const { pid, startTicks } = findTarget(process.pid);
    this.save({ writer: { pid, startTicks } });
  }

  static async open(held: Held, options: DraftOptions, context: OperationContext): Promise<Draft> {
    const { target, hold, earlier } = held;
    if (earlier && hold.from)
      return new Draft(
        earlier.record,
        await reopenDestination(earlier.record, earlier.path, hold.from, new Meter(context, target)),
        context,
      );
    const destination = await withPruneHint(options.output ?? storePath(), () =>
      openDestination(options, target.pid, imageName({ ...target, id: hold.id })),
    );
    checkOwner(destination, held, options);
    return new Draft(describeNew(held, destination, options), destination, context);
  }

  /** A record is a convenience: a full store must not stop a dump to another disk. */
  save(changes: Partial<DumpRecord>): void {
    const record = { ...this.record, ...changes };
    this.record = record;
    try {
      using store = Store.create();
      this.record = { ...record, localStore: record.localStore ?? identifyLocalStore() };
      store.write(this.record);
    } catch (error) {
      if (record.writer || record.place === 'store') return;
      this.context.onWarning(
        `no record of ${record.pid} was kept (${toFailure(error).message}); name its image to restore it`,
      );
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using destination = this.destination;
    if (this.isKept) return;
    try {
      if (!removeAbandoned(this.record, destination.file, this.mayBeNeeded)) this.save({ writer: undefined });
    } catch {
      // `dumptop images --prune` clears what is left. The first failure is the one to report.
    }
  }
}
