// A dumped process that a restore holds, and where its image is.

import { join } from 'node:path';
import type { Engine, EngineName, PendingRestore } from '../../engine/engine.ts';
import { loadEngine } from '../../engine/select.ts';
import { isParked, mayBeParked, readState } from '../../engine/state.ts';
import { Failure } from '../../errors.ts';
import type { ImageHeader } from '../../image/format.ts';
import { readMachine, UNKNOWN_BOOT_ID } from '../../proc/machine.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { findTarget, type Target } from '../../proc/target.ts';
import { type Dump, listRecorded } from '../../processes/dumps.ts';
import { isTrustedOwner } from '../../store/folder.ts';
import type { Origin } from '../../store/inlet.ts';
import { imageName, storePath } from '../../store/store.ts';
import { lazily } from '../../sys/libc.ts';
import { onBehalfOf } from '../failures.ts';
import { Meter, type OperationContext } from '../progress.ts';
import { checkCallerDumped } from './entitlement.ts';
import type { Rivals } from './rivals.ts';

export interface SourceOptions {
  /** A file or `-`. */
  readonly input?: string;
  readonly pipe?: string;
  readonly force: boolean;
  /** By PID: the images that the caller has been writing. */
  readonly openFiles?: ReadonlyMap<number, Pick<Origin, 'path' | 'fd'>>;
}

/** The store's records. They are read again only for a dump that is not among them. */
export class Records {
  dumps: readonly Dump[] = [];
  private byId?: ReadonlyMap<string, Dump>;

  constructor(
    private readonly options: SourceOptions,
    dumps?: readonly Dump[],
  ) {
    if (dumps) this.keep(dumps);
  }

  async readOnce(): Promise<void> {
    if (!this.byId) await this.read();
  }

  async find(id: string): Promise<Dump | undefined> {
    if (!this.byId?.has(id)) await this.read();
    return this.byId?.get(id);
  }

  /** Those whose image neither the caller nor this store knows. */
  listUnrecorded(pids: readonly number[]): number[] {
    const recorded = new Set(this.dumps.flatMap(({ pid, state }) => (state === 'dumped' ? pid : [])));
    return this.isNamed ? [] : pids.filter((pid) => !recorded.has(pid));
  }

  private get isNamed(): boolean {
    const { input, pipe, openFiles } = this.options;
    return input !== undefined || pipe !== undefined || openFiles !== undefined;
  }

  private async read(): Promise<void> {
    // A store that can't be used must not stand between a process and an image that the user names.
    this.keep(await listRecorded().catch((error) => (this.isNamed ? [] : Promise.reject(error))));
  }

  private keep(dumps: readonly Dump[]): void {
    this.dumps = dumps;
    this.byId = new Map(dumps.map((dump) => [dump.id, dump]));
  }
}

/** Disposal lets go of the process, and may be repeated. */
export interface Held extends AsyncDisposable {
  readonly target: Target;
  readonly engine: EngineName;
  readonly pending: PendingRestore;
  readonly dump?: Dump;
  readonly origin: Origin;
  readonly meter: Meter;
  /** With the shared memory that came back on its behalf. */
  restoredBytes: number;
}

export function commandOf(pipe: string | undefined, pid: number): Origin['command'] {
  if (pipe === undefined) return undefined;
  return async function* (signal, input) {
    yield* (await import('../pipe-command.ts')).commandChunks(pipe, pid, signal, input);
  };
}

function locateImage(target: Target, dump: Dump | undefined, { input, pipe, force, openFiles }: SourceOptions): Origin {
  const open = openFiles?.get(target.pid);
  if (open) return { path: open.path, fd: open.fd };
  const checkOwner = (uid: number): void => {
    if (isTrustedOwner(uid) || uid === target.uid || force) return;
    throw new Failure('permission', `the image belongs to another user (uid ${uid})`, 'Add --force if you trust it.');
  };
  const rules = { checkOwner, isPatient: force };
  if (input !== undefined || pipe !== undefined) return { ...rules, path: input, command: commandOf(pipe, target.pid) };
  const remedy = 'Name the image with --input FILE, or fetch it with --pipe COMMAND.';
  if (dump?.path) {
    const ifMissing = new Failure('not-found', `its image is no longer at ${dump.path}`, remedy);
    return { ...rules, path: dump.path, ifMissing };
  }
  if (dump?.command) throw new Failure('not-found', `its image went to \`${dump.command}\``, remedy);
  throw new Failure('not-found', 'there is no record of where its image went', remedy);
}

/** No option names such an image, so its name must do where the store has had no room for its record. */
function inStore(
  target: Target,
  { id }: PendingRestore,
  dump: Dump | undefined,
  options: SourceOptions,
): SourceOptions {
  return { ...options, pipe: undefined, input: dump ? undefined : join(storePath(), imageName({ ...target, id })) };
}

export function checkBelongs(header: ImageHeader, { target, pending }: Held): void {
  if (header.id === pending.id) return;
  const isThisBoot = [readMachine().bootId, UNKNOWN_BOOT_ID].includes(header.bootId);
  const isEarlier = isThisBoot && header.pid === target.pid && header.startTicks === target.startTicks;
  const whose = isEarlier ? 'an earlier dump of this process' : `another process, ${header.pid} (${header.name})`;
  throw new Failure('bad-image', `the image is of ${whose}`);
}

function findEngine(target: Target): Promise<Engine> {
  const state = readState(target);
  if (mayBeParked(state)) return loadEngine(isParked(state) ? state.engine : 'ptrace');
  throw new Failure('refused', findLiveThread(target.pid) === undefined ? 'it has ended' : 'it is not dumped');
}

export async function holdDumped(
  pid: number,
  records: Records,
  options: SourceOptions,
  context: OperationContext,
  rivals: Rivals,
): Promise<Held> {
  const { signal } = context;
  const target = await onBehalfOf({ pid }, signal, () => findTarget(pid));
  return onBehalfOf(target, signal, async () => {
    let engine = await findEngine(target);
    const pending = await rivals.hold(target, async (isRetry) => {
      if (isRetry) engine = await findEngine(target);
      return engine.beginRestore(target, options);
    });
    try {
      const dump = await records.find(pending.id);
      if (!options.openFiles) checkCallerDumped(dump?.record);
      return {
        target,
        engine: engine.name,
        pending,
        dump,
        origin: locateImage(target, dump, pending.isInStore ? inStore(target, pending, dump, options) : options),
        meter: new Meter(context, target),
        restoredBytes: 0,
        [Symbol.asyncDispose]: lazily(async () => pending[Symbol.asyncDispose]()),
      };
    } catch (error) {
      await pending[Symbol.asyncDispose]();
      throw error;
    }
  });
}

export function knownBytes({ pending, dump }: Held): number | undefined {
  return pending.memoryBytes ?? dump?.memoryBytes;
}
