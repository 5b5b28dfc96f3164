// From the flags of `watch`, and what its file says, to its settings, with every check that can be made before it starts.
import { accessSync, constants, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Failure, toFailure } from '../errors.ts';
import { readMemoryRoom } from '../proc/memory.ts';
import { readStat } from '../proc/stat.ts';
import { findTarget, type Target } from '../proc/target.ts';
import { findGid, findUid } from '../proc/users.ts';
import { expectCgroup } from '../processes/find-cgroup.ts';
import { findOwnerOfNewFiles, givenAway, mayOwnImage } from '../store/owner.ts';
import { describePrivateTmp } from '../store/private-tmp.ts';
import { readDiskRoom } from '../store/room.ts';
import { storePath } from '../store/store.ts';
import { lazily } from '../sys/libc.ts';
import { nameOf } from '../text/names.ts';
import { parseSize } from '../text/sizes.ts';
import type { Choosers } from '../watch/choosers.ts';
import { findProtection } from '../watch/selection.ts';
import type { ChoosingRule, Limits, Selection, Settings, Storage } from '../watch/settings.ts';
import { checkWayBack } from './arguments.ts';
import { LineFailure } from './config/line-failure.ts';
import { warn } from './output.ts';

const DEFAULTS = {
  minAvailable: '10%',
  maxPressure: 0.25,
  minSize: '8M',
  turnMs: 600_000,
  maxAwakeMs: 12 * 3_600_000,
} as const;
/** How long a GPU job must have rested to be dumped while its GPU is short. */
const SHORT_GPU = { stoppedForMs: 1000, idleForMs: 10_000 } as const;

interface ChooserFlags extends Pick<Choosers, 'match' | 'avoid'> {
  readonly user?: readonly string[];
  readonly avoidUser?: readonly string[];
  readonly group?: readonly string[];
  readonly unit?: readonly string[];
  readonly cgroup?: readonly string[];
}

interface ActionFlags {
  readonly budget?: string;
  readonly userBudget?: string;
  readonly stoppedFor?: number;
  readonly idleFor?: number;
  readonly gpu?: boolean;
}

export interface WatchFlags extends Storage, ChooserFlags, ActionFlags, Pick<Selection, 'prefer'> {
  readonly config?: string;
  readonly configIfPresent?: string;
  readonly check?: boolean;
  readonly minAvailable?: string;
  readonly minGpuAvailable?: string;
  readonly maxPressure?: number;
  readonly pid?: readonly number[];
  readonly preferUser?: readonly string[];
  readonly onEvent?: readonly string[];
  readonly minSize?: string;
  readonly turn?: number;
  readonly maxAwake?: number;
  readonly metricsFile?: string;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** One `[[rule]]`. A time that is there as undefined was given as "never". */
export interface RuleFlags extends ChooserFlags, ActionFlags {
  readonly line: number;
  readonly name?: string;
  readonly never?: boolean;
}

/** What a file says. */
export interface Config {
  readonly path: string;
  readonly top: Partial<WatchFlags>;
  readonly rules: readonly RuleFlags[];
  /** Those of the keys at the top. */
  readonly lines: ReadonlyMap<string, number>;
  /** Of the users and groups that it names. */
  readonly uids: ReadonlyMap<string, number>;
  readonly gids: ReadonlyMap<string, number>;
}

/** What the flags choose, whatever a file says. */
type Scope = Omit<Selection, 'rules' | 'prefer' | 'processes'> & { readonly processes?: readonly Target[] };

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

export function checkAmounts({ budget, userBudget, turn }: Partial<WatchFlags>): void {
  const isNothing = (size?: string): boolean => size !== undefined && parseSize(size, Number.MAX_SAFE_INTEGER) === 0;
  if (isNothing(budget) || isNothing(userBudget)) throw new Failure('usage', 'expected a budget of more than 0');
  if (turn === 0) throw new Failure('usage', 'expected a turn of more than 0');
}

function choosersOf(flags: ChooserFlags, config?: Config): Choosers {
  const uidOf = (user: string): number => config?.uids.get(user) ?? findUid(user);
  return {
    match: flags.match,
    avoid: flags.avoid,
    uids: flags.user?.map(uidOf),
    avoidUids: flags.avoidUser?.map(uidOf),
    gids: flags.group?.map((group) => config?.gids.get(group) ?? findGid(group)),
    units: flags.unit,
    cgroups: flags.cgroup?.map(expectCgroup),
  };
}

export function scopeOf(flags: WatchFlags): Scope {
  return {
    processes: flags.pid && findProcesses(flags.pid),
    ...choosersOf(flags),
    preferUids: flags.preferUser?.map(findUid),
  };
}

function budgetsOf({ budget, userBudget }: ActionFlags, totalBytes: number): Limits {
  const [budgetBytes, userBudgetBytes] = [budget, userBudget].map((size) =>
    size ? parseSize(size, totalBytes) : undefined,
  );
  return { budgetBytes, userBudgetBytes };
}

/** A line of 0 is switched off. */
const unlessZero = (line: string | undefined): string | undefined =>
  parseSize(line ?? '0', Number.MAX_SAFE_INTEGER) > 0 ? line : undefined;

const gpuLineOf = ({ minGpuAvailable }: WatchFlags): string | undefined => unlessZero(minGpuAvailable);

const hasSizeLine = (flags: WatchFlags, own: ActionFlags): boolean =>
  (unlessZero(flags.minAvailable) ?? flags.budget ?? flags.userBudget ?? own.budget ?? own.userBudget) !== undefined;

/** A time that a rule gives as "never" holds on a short GPU too. */
function gpuPartOf(flags: WatchFlags, own: ActionFlags): Pick<ChoosingRule, 'takesGpu' | 'shortGpu'> {
  if (!(own.gpu ?? flags.gpu)) return {};
  const unlessNever = (key: 'stoppedFor' | 'idleFor'): number | undefined =>
    key in own && own[key] === undefined ? undefined : SHORT_GPU[`${key}Ms`];
  const shortGpu = { stoppedForMs: unlessNever('stoppedFor'), idleForMs: unlessNever('idleFor') };
  return { takesGpu: true, shortGpu: gpuLineOf(flags) ? shortGpu : undefined };
}

function checkGpu(flags: WatchFlags, rules: readonly ChoosingRule[], config: Config | undefined): void {
  const takers = rules.filter(({ takesGpu }) => takesGpu);
  if (gpuLineOf(flags) && takers.length === 0) {
    const remedy = config ? 'Give a rule gpu = true.' : 'Add --gpu.';
    throw new Failure('usage', '--min-gpu-available has no GPU job that it may dump', remedy);
  }
  if (takers.length === 0) return;
  if (flags.engine === 'module')
    throw new Failure('usage', "the module can't free a GPU's memory", 'Leave out --engine module, or --gpu.');
  if (takers.some(({ stoppedForMs, idleForMs, shortGpu }) => (stoppedForMs ?? idleForMs ?? shortGpu) !== undefined))
    return;
  const remedy = 'Add --stopped-for, --idle-for or --min-gpu-available.';
  throw new Failure('usage', 'a GPU job is dumped only when it is stopped or idle', remedy);
}

/** Whoever asks only for stopped or idle processes does not expect working ones to be dumped. */
function isForResting(flags: WatchFlags, own: ActionFlags): boolean {
  const { stoppedFor, idleFor } = { ...flags, ...own };
  return (stoppedFor ?? idleFor ?? gpuLineOf(flags)) !== undefined && !hasSizeLine(flags, own);
}

/** The times in `flags` hold for each rule that has none of its own. */
function ruleOf(
  flags: WatchFlags,
  own: Partial<RuleFlags>,
  totalBytes: number,
): Omit<ChoosingRule, 'title' | 'choosers'> {
  if (own.never) return { isNever: true };
  const { stoppedFor, idleFor } = { ...flags, ...own };
  const gpuPart = gpuPartOf(flags, own);
  const hasTime = (stoppedFor ?? idleFor ?? gpuPart.shortGpu) !== undefined;
  if (own.line !== undefined && !hasTime && !hasSizeLine(flags, own) && !flags.maxPressure) {
    if ('stoppedFor' in own || 'idleFor' in own) return { isNever: true };
    const remedy = 'Give it stopped-for, idle-for, budget, user-budget or never = true, or set min-available above it.';
    throw new LineFailure(own.line, 'this rule does not say what happens to its jobs', remedy);
  }
  return {
    isOnlyForResting: isForResting(flags, own) && !flags.maxPressure,
    stoppedForMs: stoppedFor,
    idleForMs: idleFor,
    ...gpuPart,
    ...budgetsOf(own, totalBytes),
  };
}

/** The flags, or a file with no `[[rule]]`, are one rule for all that they choose. */
function rulesOf(flags: WatchFlags, config: Config | undefined, totalBytes: number): ChoosingRule[] {
  if (!config) return [{ ...ruleOf(flags, {}, totalBytes), title: 'the command line', choosers: [] }];
  const top = choosersOf(config.top, config);
  const isNarrowed = top.match !== undefined;
  if (config.rules.length === 0)
    return [{ ...ruleOf(flags, {}, totalBytes), title: 'the file', isNarrowed, choosers: [top] }];
  return config.rules.map((own, index) => ({
    ...ruleOf(flags, own, totalBytes),
    title: `rule ${own.name === undefined ? index + 1 : JSON.stringify(own.name)} (line ${own.line})`,
    number: index + 1,
    name: own.name,
    line: own.line,
    isNarrowed: isNarrowed || own.match !== undefined,
    choosers: [top, choosersOf(own, config)],
  }));
}

function checkPlace(flags: WatchFlags, config: Config | undefined, scope: () => Scope): void {
  const line = ['output', 'pipe', 'restore-pipe'].map((key) => config?.lines.get(key)).find(Boolean);
  try {
    checkStorage(flags);
    const { uids, processes } = scope();
    if (flags.output !== undefined && flags.pipe === undefined && !flags.dryRun)
      checkOwner(flags.output, uids ?? processes?.map(({ uid }) => uid) ?? []);
  } catch (error) {
    const { message, remedy } = toFailure(error);
    throw line === undefined ? error : new LineFailure(line, message, remedy);
  }
}

function assemble(flags: WatchFlags, selection: Selection, limits: Limits, maxPressure?: number): Settings {
  return {
    selection,
    limits,
    policy: {
      isNarrowed: Boolean(selection.processes ?? selection.match),
      minSizeBytes: Math.max(1, parseSize(flags.minSize ?? DEFAULTS.minSize, readMemoryRoom().totalBytes)),
      turnMs: flags.turn ?? DEFAULTS.turnMs,
      maxPressure,
      isWholeOnly: flags.pipe !== undefined,
    },
    storage: { ...flags, output: flags.output && `${resolve(flags.output)}/` },
    isDryRun: flags.dryRun ?? false,
    maxAwakeMs: flags.maxAwake ?? DEFAULTS.maxAwakeMs,
    metricsFile: flags.metricsFile && resolve(flags.metricsFile),
  };
}

/** With a `config`, `flags` include the keys at its top. */
export function settingsOf(flags: WatchFlags, config?: Config, scope = lazily(() => scopeOf(flags))): Settings {
  checkAmounts(flags);
  const { totalBytes } = readMemoryRoom();
  const rules = rulesOf(flags, config, totalBytes);
  checkGpu(flags, rules, config);
  const minGpuAvailable = gpuLineOf(flags);
  const keepsNoLine = rules.every((rule, index) => rule.isNever || isForResting(flags, config?.rules[index] ?? {}));
  const kept = flags.minAvailable ?? (keepsNoLine ? '0' : DEFAULTS.minAvailable);
  const minAvailable = parseSize(kept, totalBytes) > 0 ? kept : undefined;
  const maxPressure = (flags.maxPressure ?? (keepsNoLine ? 0 : DEFAULTS.maxPressure)) || undefined;
  const trigger = minAvailable ?? maxPressure ?? flags.budget ?? flags.userBudget ?? flags.stoppedFor ?? flags.idleFor;
  if ((trigger ?? minGpuAvailable) === undefined && !config?.rules.length) {
    throw new Failure('usage', 'every trigger is off, so there is nothing to watch for');
  }
  checkPlace(flags, config, scope);
  const preferUids = [
    ...(scope().preferUids ?? []),
    ...(choosersOf({ user: config?.top.preferUser }, config).uids ?? []),
  ];
  const selection = { ...scope(), prefer: flags.prefer, preferUids, rules };
  const settings = assemble(
    flags,
    selection,
    { minAvailable, minGpuAvailable, ...budgetsOf(flags, totalBytes) },
    maxPressure,
  );
  return { ...settings, file: config && { path: config.path, isGood: true } };
}

/** While the file is bad, nothing is dumped. Earlier dumps are still under a rule, so they stay until they are needed. */
export function settingsWithoutRules(flags: WatchFlags, scope: Scope, path: string): Settings {
  checkAmounts(flags);
  if (flags.output ?? flags.pipe) checkPlace(flags, undefined, () => scope);
  const rules = [{ title: 'no rule, until the file is mended', isOnlyForResting: true, choosers: [] }];
  return { ...assemble(flags, { ...scope, rules }, {}), file: { path, isGood: false } };
}
