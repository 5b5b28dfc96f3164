// From options to a child's arguments. Each value is joined to its flag by `=`, so no text can be taken for a flag.
import { inspect } from 'node:util';
import { Failure } from '../errors.ts';
import type {
  DumpRequest,
  ImagesRequest,
  ListRequest,
  MapsRequest,
  PruneRequest,
  RestoreRequest,
  RoomRequest,
  WatchRequest,
} from './options.ts';

/** Checks one option's value, and gives its arguments. What a value means is for the command to check. */
type Encoder = (name: string, value: unknown) => string[];
export type Flags<Request> = Readonly<Record<keyof Request, Encoder>>;

/** Those name a descriptor, and the child's are not the caller's. */
const DESCRIPTOR_PATH = /^(-|\/dev\/(std(in|out|err)|fd\/\d+))$/;

export function badValue(name: string, expected: string, value: unknown): Failure {
  const got = inspect(value, { depth: 1, breakLength: Number.POSITIVE_INFINITY, maxStringLength: 80 });
  return new Failure('usage', `expected ${expected} for ${name}, got ${got}`);
}

export function unknownOption(name: string, known: readonly string[]): Failure {
  const remedy = known.length > 0 ? `The command's options are ${known.toSorted().join(', ')}.` : '';
  return new Failure('usage', `there is no option ${JSON.stringify(name)}`, remedy);
}

function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

function checkText(name: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '' && !value.includes('\0')) return value;
  throw badValue(name, 'text that is not empty and has no NUL', value);
}

export function checkPath(name: string, value: unknown): string {
  const path = checkText(name, value);
  if (DESCRIPTOR_PATH.test(path)) throw badValue(name, 'a path that is not a descriptor', value);
  return path;
}

export function checkPid(value: unknown): string {
  if (Number.isSafeInteger(value) && (value as number) > 0) return String(value);
  throw badValue('a PID', 'a whole number above 0', value);
}

export function checkPids(value: unknown): string[] {
  if (!Array.isArray(value)) throw badValue('the PIDs', 'an array', value);
  return Array.from(value, checkPid);
}

const text: Encoder = (name, value) => [`${flagOf(name)}=${checkText(name, value)}`];
const path: Encoder = (name, value) => text(name, checkPath(name, value));
const textOrNumber: Encoder = (name, value) => text(name, typeof value === 'number' ? String(value) : value);
const size: Encoder = (name, value) => text(name, typeof value === 'number' ? `${value}B` : value);

const toggle: Encoder = (name, value) => {
  if (typeof value !== 'boolean') throw badValue(name, 'true or false', value);
  return value ? [flagOf(name)] : [];
};

const pattern: Encoder = (name, value) => {
  if (value instanceof RegExp && value.flags !== '') throw badValue(name, 'a regular expression without flags', value);
  return text(name, value instanceof RegExp ? value.source : value);
};

/** An empty list must not turn into "all". */
function oneOrMore(encode: Encoder): Encoder {
  return (name, value) => {
    if (!Array.isArray(value)) return encode(name, value);
    if (value.length === 0) throw badValue(name, 'at least one value', value);
    return Array.from(value, (one) => encode(name, one)).flat();
  };
}

const pids: Encoder = (_name, value) => oneOrMore(text)('pid', checkPids(value));

const processIds: Encoder = (name, value) => {
  const isWhole = Array.isArray(value) && value.every((id) => Number.isSafeInteger(id?.startTicks));
  if (!isWhole) throw badValue(name, 'an array of { pid, startTicks }', value);
  const ids = value.map(({ pid, startTicks }) => `${checkPid(pid)}:${startTicks}`);
  return ids.length > 0 ? text(name, ids.join(',')) : [];
};

const APPLICATION_FLAGS = { name: text, cgroup: text, unit: text, container: text };

const STORAGE_FLAGS = {
  output: path,
  pipe: text,
  restorePipe: text,
  compress: text,
  includeShared: toggle,
  includeNamed: toggle,
  engine: text,
};

export const DUMP_FLAGS: Flags<DumpRequest> = {
  ...APPLICATION_FLAGS,
  ...STORAGE_FLAGS,
  free: size,
  asNeeded: toggle,
  tree: toggle,
  together: toggle,
  force: toggle,
  wake: toggle,
  label: text,
  expect: processIds,
  addOnly: toggle,
  gpu: toggle,
};

export const RESTORE_FLAGS: Flags<RestoreRequest> = {
  ...APPLICATION_FLAGS,
  input: path,
  pipe: text,
  all: toggle,
  tree: toggle,
  together: toggle,
  force: toggle,
  engine: text,
};

export const MAPS_FLAGS: Flags<MapsRequest> = {
  ...APPLICATION_FLAGS,
  summary: toggle,
  quick: toggle,
  skipGpu: toggle,
  includeShared: toggle,
  includeNamed: toggle,
  tree: toggle,
  together: toggle,
};

export const IMAGES_FLAGS: Flags<ImagesRequest> = { user: oneOrMore(textOrNumber) };

export const PRUNE_FLAGS: Flags<PruneRequest> = { foreign: oneOrMore(text) };

export const LIST_FLAGS: Flags<ListRequest> = {
  ...APPLICATION_FLAGS,
  pids,
  user: oneOrMore(textOrNumber),
  filter: text,
  sortKey: text,
  tree: toggle,
};

export const WATCH_FLAGS: Flags<WatchRequest> = {
  ...STORAGE_FLAGS,
  pids,
  match: oneOrMore(pattern),
  avoid: oneOrMore(pattern),
  prefer: oneOrMore(pattern),
  user: oneOrMore(textOrNumber),
  avoidUser: oneOrMore(textOrNumber),
  preferUser: oneOrMore(textOrNumber),
  group: oneOrMore(textOrNumber),
  unit: oneOrMore(text),
  cgroup: oneOrMore(text),
  config: text,
  configIfPresent: text,
  onEvent: oneOrMore(text),
  minAvailable: size,
  gpu: toggle,
  minGpuAvailable: size,
  maxPressure: textOrNumber,
  budget: size,
  userBudget: size,
  minSize: size,
  stoppedFor: textOrNumber,
  idleFor: textOrNumber,
  turn: textOrNumber,
  maxAwake: textOrNumber,
  metricsFile: text,
  dryRun: toggle,
};

export const ROOM_FLAGS: Flags<RoomRequest> = {
  ...WATCH_FLAGS,
  need: text,
  orders: (name, value) => text(name, JSON.stringify(value)),
  thorough: toggle,
};

/** An option that is undefined is left out. */
export function toArguments<Request extends object>(flags: Flags<Request>, request: Request): string[] {
  return Object.entries(request).flatMap(([name, value]) => {
    if (Object.hasOwn(flags, name)) return value === undefined ? [] : flags[name as keyof Request](name, value);
    throw unknownOption(name, Object.keys(flags));
  });
}
