// From the flags of `watch` to its settings, with every check that can be made before it starts.
import { accessSync, constants, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Failure, toFailure } from '../errors.ts';
import { readMemoryRoom } from '../proc/memory.ts';
import { readStat } from '../proc/stat.ts';
import { findTarget, type Target } from '../proc/target.ts';
import { findUid } from '../proc/users.ts';
import { findOwnerOfNewFiles, givenAway, mayOwnImage } from '../store/owner.ts';
import { describePrivateTmp } from '../store/private-tmp.ts';
import { readDiskRoom } from '../store/room.ts';
import { storePath } from '../store/store.ts';
import { nameOf } from '../text/names.ts';
import { parseSize } from '../text/sizes.ts';
import { findProtection } from '../watch/selection.ts';
import type { Selection, Settings, Storage } from '../watch/settings.ts';
import { checkWayBack } from './arguments.ts';
import { warn } from './output.ts';

const DEFAULTS = { minAvailable: '10%', maxPressure: 0.25, minSize: '8M', turnMs: 600_000 } as const;

export interface WatchFlags extends Storage, Pick<Selection, 'match' | 'avoid' | 'prefer'> {
  readonly minAvailable?: string;
  readonly maxPressure?: number;
  readonly budget?: string;
  readonly stoppedFor?: number;
  readonly idleFor?: number;
  readonly pid?: readonly number[];
  readonly user?: readonly string[];
  readonly avoidUser?: readonly string[];
  readonly preferUser?: readonly string[];
  readonly onEvent?: readonly string[];
  readonly minSize?: string;
  readonly turn?: number;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** A process that can't be watched is an error only if none of them can. */
function findProcesses(pids: readonly number[]): Target[] {
  const failures: Failure[] = [];
  const targets = pids.flatMap((pid) => {
    try {
      const target = findTarget(pid);
      const stat = readStat(pid);
      const protection = stat && findProtection(stat, target.uid);
      if (!protection) return target;
      failures.push(new Failure('refused', `cannot watch ${nameOf(target)}: it is ${protection}`));
    } catch (error) {
      const { kind, message, remedy } = toFailure(error);
      failures.push(new Failure(kind, `cannot watch ${pid}: ${message}`, remedy));
    }
    return [];
  });
  if (targets.length === 0) throw failures[0];
  for (const { message } of failures) warn(message);
  return targets;
}

function checkNotPrivate({ output, pipe = '' }: Storage): void {
  // What follows one of these may be a path of another machine's, or of a container's.
  const [local = ''] = pipe.split(/\b(?:ssh|rsh|docker|podman|kubectl)\s/);
  const inCommand = local.match(/(?<![\w./:-])(\/var)?\/tmp(?![\w.-])/g) ?? [];
  const cause = describePrivateTmp([storePath(), ...(output === undefined ? [] : [output]), ...inCommand]);
  if (cause) throw new Failure('refused', cause, 'Choose another place, and name it in ReadWritePaths= of the unit.');
}

/** Each dump checks again, for its own process. `uids` are the users that the watcher is narrowed to. */
function checkOwner(folder: string, uids: readonly number[]): void {
  const owner = findOwnerOfNewFiles(folder);
  if (![undefined, ...uids].some((uid) => mayOwnImage(owner, uid))) throw givenAway(folder, owner);
}

function checkStorage(storage: Storage): void {
  const { output, pipe, restorePipe } = storage;
  checkWayBack(pipe, restorePipe);
  checkNotPrivate(storage);
  if (pipe !== undefined) {
    if (pipe.includes('DUMPTOP_PID')) return;
    throw new Failure('usage', 'the command runs for each process', 'Put $DUMPTOP_PID in the name that it writes to.');
  }
  if (output !== undefined) {
    if (!statSync(output).isDirectory()) throw new Failure('usage', `expected a folder for --output, got ${output}`);
    accessSync(output, constants.W_OK);
  }
  const folder = resolve(output ?? storePath());
  if (!readDiskRoom(folder).isInMemory) return;
  throw new Failure(
    'refused',
    `${folder} is a tmpfs, so an image there stays in memory and frees nothing`,
    'Choose another place with --output.',
  );
}

export function settingsOf(flags: WatchFlags): Settings {
  const { match, avoid, prefer, budget, stoppedFor, idleFor, turn = DEFAULTS.turnMs } = flags;
  const { totalBytes } = readMemoryRoom();
  // Whoever asks only for stopped or idle processes does not expect working ones to be dumped.
  const isForResting = (stoppedFor ?? idleFor) !== undefined && (budget ?? flags.minAvailable) === undefined;
  const kept = flags.minAvailable ?? (isForResting ? '0' : DEFAULTS.minAvailable);
  const minAvailable = parseSize(kept, totalBytes) > 0 ? kept : undefined;
  const maxPressure = (flags.maxPressure ?? (isForResting ? 0 : DEFAULTS.maxPressure)) || undefined;
  const budgetBytes = budget === undefined ? undefined : parseSize(budget, totalBytes);
  if (budgetBytes === 0) throw new Failure('usage', 'expected a budget of more than 0');
  if (turn === 0) throw new Failure('usage', 'expected a turn of more than 0');
  if ((minAvailable ?? maxPressure ?? budgetBytes ?? stoppedFor ?? idleFor) === undefined) {
    throw new Failure('usage', 'every trigger is off, so there is nothing to watch for');
  }
  checkStorage(flags);
  const processes = flags.pid && findProcesses(flags.pid);
  const uids = flags.user?.map(findUid);
  if (flags.output !== undefined && flags.pipe === undefined && !flags.dryRun)
    checkOwner(flags.output, uids ?? processes?.map(({ uid }) => uid) ?? []);
  return {
    selection: {
      processes,
      rules: [{ title: 'the command line', choosers: [], stoppedForMs: stoppedFor, idleForMs: idleFor }],
      match,
      avoid,
      prefer,
      uids,
      avoidUids: flags.avoidUser?.map(findUid),
      preferUids: flags.preferUser?.map(findUid),
    },
    limits: { minAvailable, budgetBytes },
    rules: {
      isNarrowed: Boolean(processes ?? match),
      minSizeBytes: Math.max(1, parseSize(flags.minSize ?? DEFAULTS.minSize, totalBytes)),
      turnMs: turn,
      maxPressure,
      isWholeOnly: flags.pipe !== undefined,
    },
    storage: { ...flags, output: flags.output && `${resolve(flags.output)}/` },
    isDryRun: flags.dryRun ?? false,
  };
}
