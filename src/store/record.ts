import type { ImageEnd } from '../image/end.ts';
import type { ImageHeader } from '../image/format.ts';
import type { ProcessId } from '../proc/target.ts';
import { isPurpose, type Purpose, purposeOf } from './purpose.ts';

export const RECORD_VERSION = 1;

/** `store`: a file that dumptop named, and removes. `file`: one that the user named. `pipe`: a command took it. */
export const PLACES = ['store', 'file', 'pipe'] as const;

/** The end of a segment, from where a later dump can add to the image. */
export interface Checkpoint extends ImageEnd {
  /** The ptrace engine has saved all below it. */
  readonly address?: number;
  readonly fileBytes: number;
  readonly isCompressed: boolean;
}

/** Which process an image belongs to, and where it is: `ID.json` in the store. */
export interface DumpRecord extends Omit<ImageHeader, 'maxPages' | 'areaCount'> {
  readonly place: (typeof PLACES)[number];
  /** Absolute; for `store`, just the file's name, so that the store can be moved. */
  readonly path?: string;
  /** The `--pipe` command. It is shown, and never run. */
  readonly command?: string;
  /** The process's, and the script or notebook that it goes by: once it has ended, nothing else says what it was. */
  readonly commandLine?: string;
  readonly title?: string;
  /** The dumptop that is writing the image. Gone from the record once the dump is complete. */
  readonly writer?: ProcessId;
  /** Names the store and its machine, if the dumper had the store on a local disk. */
  readonly localStore?: string;
  /** The `--label` of the dump. */
  readonly label?: string;
  /** The user who made the dump. */
  readonly dumperUid?: number;
  /** The service made it for that user, who may therefore restore it through the service. */
  readonly isServed?: boolean;
  readonly purpose?: Purpose;
  /** The same for the processes that were dumped as one. */
  readonly group?: string;
  /** The UUID of the GPU that `gpuBytes` must go back to. */
  readonly gpuDevice?: string;
  readonly imageBytes?: number;
  /** The memory that a restore takes. */
  readonly memoryBytes?: number;
  readonly freedBytes?: number;
  /** What a further dump of a partly dumped process could take. */
  readonly remainingBytes?: number;
  /** The last two, since the dump may have died between writing this record and telling the process. */
  readonly checkpoints?: readonly Checkpoint[];
  /** Of the partial image and its last checkpoint, as the last dump that ended well left them. */
  readonly stamp?: number;
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isText = (value: unknown): boolean => typeof value === 'string';
const isId = (value: unknown): boolean => typeof value === 'string' && /^[0-9a-f]{32}$/.test(value);
const optional = (check: (value: unknown) => boolean) => (value: unknown) => value === undefined || check(value);

function isCheckpoint(value: Partial<Checkpoint> | null): boolean {
  const { records, bytes, pages, digest, remainingBytes, fileBytes, address = 0, isCompressed } = value ?? {};
  const counts = [records, bytes, pages, digest, remainingBytes, fileBytes, address];
  return counts.every(isCount) && typeof isCompressed === 'boolean';
}

const CHECKS: { readonly [Key in keyof DumpRecord]-?: (value: unknown) => boolean } = {
  engine: (value) => value === 'ptrace' || value === 'module',
  id: isId,
  bootId: isId,
  pid: isCount,
  uid: isCount,
  startTicks: isCount,
  createdMs: (value) => isCount(value) && !Number.isNaN(new Date(value as number).getTime()),
  pidNamespace: isCount,
  name: isText,
  host: isText,
  place: (value) => PLACES.some((place) => place === value),
  path: optional(isText),
  command: optional(isText),
  commandLine: optional(isText),
  title: optional(isText),
  writer: optional((value) => isCount((value as ProcessId | null)?.pid) && isCount((value as ProcessId).startTicks)),
  localStore: optional(isText),
  label: optional(isText),
  dumperUid: optional(isCount),
  isServed: optional((value) => typeof value === 'boolean'),
  purpose: optional(isPurpose),
  group: optional(isId),
  sharers: optional((value) => Array.isArray(value) && value.every(isCount)),
  gpuBytes: optional(isCount),
  gpuDevice: optional(isText),
  imageBytes: optional(isCount),
  memoryBytes: optional(isCount),
  freedBytes: optional(isCount),
  remainingBytes: optional(isCount),
  checkpoints: optional((value) => Array.isArray(value) && value.every(isCheckpoint)),
  stamp: optional(isCount),
};

export function encodeRecord(record: DumpRecord): string {
  return `${JSON.stringify({ version: RECORD_VERSION, ...record }, undefined, 2)}\n`;
}

/** Undefined for anything but a whole record. An image can always be found or named without its record. */
export function parseRecord(text: string): DumpRecord | undefined {
  try {
    const { version, ...record } = JSON.parse(text.replace(/^\uFEFF/, ''));
    const isWhole = version === RECORD_VERSION && Object.entries(CHECKS).every(([key, check]) => check(record[key]));
    return isWhole ? { ...record, purpose: purposeOf(record) } : undefined;
  } catch {
    return undefined;
  }
}
