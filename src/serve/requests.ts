// What a request may say. It names processes, an amount and a label: never a path, a command or an image.
import { Failure } from '../errors.ts';
import type { CompressChoice } from '../operations/dump/compression.ts';
import type { ProcessId } from '../proc/target.ts';
import { purposeOf } from '../store/purpose.ts';
import type { ServiceRequest } from '../sys/service.ts';
import { checkAmount } from '../text/sizes.ts';

export const MAX_REQUEST_BYTES = 64 * 1024;
const MAX_PIDS = 1024;
const MAX_LABEL_CHARACTERS = 1000;
const PID_MAX = 2 ** 22;

export interface RestoreRequest {
  readonly kind: 'restore';
  readonly pids: readonly number[];
  readonly together?: boolean;
  readonly force?: boolean;
}

export interface DumpRequest extends Omit<RestoreRequest, 'kind'> {
  readonly kind: 'dump';
  readonly tree?: boolean;
  /** The PIDs are an application's members, so one that has ended or is dumped already is passed over. */
  readonly isApplication?: boolean;
  readonly free?: string;
  readonly label?: string;
  readonly compress?: CompressChoice;
  readonly includeShared?: boolean;
  readonly includeNamed?: boolean;
  readonly expect?: readonly ProcessId[];
  readonly addOnly?: boolean;
}

export type WorkRequest = DumpRequest | RestoreRequest | { readonly kind: 'dumps' | 'restorable' | 'prune' };

/** What is expected, and the check of it. */
type Field = readonly [string, (value: unknown) => boolean];

export const malformed = (cause: string): Failure => new Failure('usage', `the service expected ${cause}`);

const isPid = (value: unknown): boolean => Number.isInteger(value) && Number(value) > 0 && Number(value) <= PID_MAX;
const isList = (value: unknown, check: (one: unknown) => boolean): value is unknown[] =>
  Array.isArray(value) && value.length <= MAX_PIDS && value.every(check);

function isProcessId(value: unknown): boolean {
  const { pid, startTicks } = (value ?? {}) as Partial<ProcessId>;
  return isPid(pid) && Number.isSafeInteger(startTicks);
}

const TOGGLE: Field = ['true or false', (value) => typeof value === 'boolean'];

const RESTORE_FIELDS = {
  pids: [
    `1 to ${MAX_PIDS} different PIDs`,
    (value) => isList(value, isPid) && value.length > 0 && new Set(value).size === value.length,
  ],
  together: TOGGLE,
  force: TOGGLE,
} satisfies Record<Exclude<keyof RestoreRequest, 'kind'>, Field>;

const DUMP_FIELDS = {
  ...RESTORE_FIELDS,
  tree: TOGGLE,
  isApplication: TOGGLE,
  free: ['an amount', (value) => typeof value === 'string' && value.length < 40 && checkAmount(value) === value],
  // Root's watcher would take such a label for the word of another watcher, and adopt the dump.
  label: [
    `up to ${MAX_LABEL_CHARACTERS} characters that are not a watcher's label`,
    (label) => typeof label === 'string' && label.length <= MAX_LABEL_CHARACTERS && !purposeOf({ label }),
  ],
  compress: ['auto, none or zstd', (value) => value === 'auto' || value === 'none' || value === 'zstd'],
  includeShared: TOGGLE,
  includeNamed: TOGGLE,
  expect: ['PIDs with their start times', (value) => isList(value, isProcessId)],
  addOnly: TOGGLE,
} satisfies Record<Exclude<keyof DumpRequest, 'kind'>, Field>;

const FIELDS: Readonly<Record<string, Readonly<Record<string, Field>>>> = {
  dump: DUMP_FIELDS,
  restore: RESTORE_FIELDS,
};

export const quote = (text: string): string => JSON.stringify(text.slice(0, 40));

export function parseRequest(line: string): ServiceRequest {
  try {
    const request = JSON.parse(line);
    if (typeof request.kind === 'string') return request;
  } catch {
    // The answer is the same.
  }
  throw malformed('a JSON object with a "kind"');
}

/** A field that is not known is refused: a later client must not be served less than it asked for. */
export function checkWorkRequest(request: ServiceRequest): WorkRequest {
  const fields = FIELDS[request.kind] ?? {};
  const { kind: _kind, ...given } = 'pids' in fields ? { pids: [], ...request } : request;
  for (const [name, value] of Object.entries(given)) {
    const field = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (!field) throw malformed(`no field ${quote(name)}`);
    if (!field[1](value)) throw malformed(`${field[0]} for ${name}`);
  }
  return request as unknown as WorkRequest;
}
