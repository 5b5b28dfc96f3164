// The constants and plain data of docs/internals/image-format.md.
import type { Verdict } from '../areas/verdict.ts';
import { Failure } from '../errors.ts';

/** The version of an image of one process, and of both parts of one that carries shared memory too. */
export const FORMAT_VERSION = 1;
export const SHARED_FORMAT_VERSION = 2;
/** A release that knows nothing of GPUs must refuse such an image: it would let the job run without its GPU. */
export const GPU_FORMAT_VERSION = 3;
/** As many PIDs as a header has room for. */
export const MAX_SHARERS = 971;
/** The format's unit, for records and for runs of pages, whatever the kernel's page size. */
export const IMAGE_PAGE_BYTES = 4096;
export const MAGIC = 'DUMP';
export const PREFIX_BYTES = 32;
export const MAX_PAGES_PER_RECORD = 512;
export const MAX_RUNS_PER_RECORD = (IMAGE_PAGE_BYTES - PREFIX_BYTES) / 8;
export const MAX_RECORD_BYTES = IMAGE_PAGE_BYTES * (1 + MAX_PAGES_PER_RECORD);
export const MAX_AREAS = 2 ** 20;
export const MAX_NAME_BYTES = 4096;
/** 128 TiB, the whole of user space. */
export const MAX_PAGES = 2 ** 35;
/** Everything before the first page. */
export const MAX_TABLE_BYTES = 192 * 2 ** 20;
export const MAX_ENGINE_BYTES = 64 * 2 ** 20;

/** Offsets in the end record. */
export const END_AT = { id: 32, pages: 48, bytes: 56, digest: 64, remainingPages: 72 } as const;

export type Tag = 'HEAD' | 'AREA' | 'ENGN' | 'PAGE' | 'END.';

export interface ImageHeader {
  readonly engine: 'ptrace' | 'module';
  /** 32 hex digits, as is `bootId`. */
  readonly id: string;
  readonly bootId: string;
  readonly pid: number;
  readonly uid: number;
  readonly startTicks: number;
  readonly createdMs: number;
  readonly pidNamespace: number;
  readonly maxPages: number;
  readonly areaCount: number;
  readonly name: string;
  readonly host: string;
  /** Only in an image that carries shared memory: the processes whose memory it is. */
  readonly sharers?: readonly number[];
  /** Only for a GPU job: what it had on its GPU. The image rounds it up to whole MiB. */
  readonly gpuBytes?: number;
}

export interface ImageArea {
  readonly start: number;
  readonly end: number;
  /** In pages. Devices use offsets that a number can't hold. */
  readonly pgoff: bigint;
  /** As in /proc/PID/maps: `rw-p`. */
  readonly permissions: string;
  readonly fileBacked: boolean;
  readonly name: string;
  readonly verdict: Verdict;
}

export interface Run {
  readonly address: number;
  readonly pages: number;
}

export interface ImageTotals {
  readonly pages: number;
  /** Of the plain image, end record included. */
  readonly bytes: number;
  readonly digest: number;
  /** Above 0 in the image of a process that was dumped in part. */
  readonly remainingBytes: number;
}

/** An image up to the end of a record, from where it can be ended or go on. */
export interface ImagePosition {
  readonly records: number;
  readonly bytes: number;
  readonly pages: number;
  readonly digest: number;
}

export function damaged(detail: string): Failure {
  return new Failure('bad-image', `the image is damaged: ${detail}`);
}
