import { closeSync, fstatSync, lstatSync, openSync, type Stats } from 'node:fs';
import { errorCode, Failure } from '../errors.ts';
import { decompress, type Layer } from '../image/decompress.ts';
import type { ImageHeader } from '../image/format.ts';
import { ImageReader, NotAnImage } from '../image/reader.ts';
import { type ByteSource, type Chunks, sourceOf } from '../image/streams.ts';
import { fileChunks } from './file-chunks.ts';
import { openTrusted, resolveTrusted } from './folder.ts';
import { mayHang } from './layers.ts';

/** How long a mount has to show that it answers. */
const ANSWER_MS = 3000;

/** Where an image comes from: a file, `-`, a command, or a command that reads one of those. */
export interface Origin {
  readonly path?: string;
  /** A descriptor of the file at `path`, which reaches it even if it has been removed. */
  readonly fd?: number;
  /** Runs the command. `input` is the file's descriptor, if there is a file. */
  readonly command?: (signal: AbortSignal, input?: number) => Chunks;
  /** Throws to refuse the file's owner. */
  readonly checkOwner?: (uid: number) => void;
  /** Wait for a mount that is silent, until cancelled. */
  readonly isPatient?: boolean;
  /** To throw if no file is at `path`. */
  readonly ifMissing?: Failure;
}

/** A plain image, whatever it was wrapped in. */
export interface Inlet extends ByteSource, AsyncDisposable {
  /** Known after the first read. */
  readonly layers: readonly Layer[];
}

/** `/dev/stdin` and the shell's `<(…)` name descriptors that dumptop already has. */
export function inheritedFd(path: string, dash: number): number | undefined {
  if (path === '-') return dash;
  const [, name, number] = /^\/dev\/(?:std(in|out)|fd\/(\d+))$/.exec(path) ?? [];
  return name ? ['in', 'out'].indexOf(name) : number ? Number(number) : undefined;
}

function checkIsFile(stats: Stats, path: string): void {
  if (!stats.isFile())
    throw new Failure('usage', `${path} is not a regular file`, 'Use --pipe or - for anything else.');
}

async function awaitAnswer(path: string, isPatient: boolean, signal: AbortSignal): Promise<void> {
  using probe = new (await import('./remote.ts')).Probe([path]);
  if ((await probe.next(isPatient ? undefined : ANSWER_MS, signal)) !== 'silent') return;
  throw new Failure(
    'failed',
    `${path} is unreachable: its file system does not answer`,
    'Try again when it does, or add --force to wait for it.',
  );
}

async function* chunksOf(origin: Origin, signal: AbortSignal): Chunks {
  const { path, command, checkOwner, isPatient = false, ifMissing } = origin;
  const isRemote = path !== undefined && inheritedFd(path, 0) === undefined && mayHang(path);
  try {
    if (isRemote) await awaitAnswer(path, isPatient, signal);
    if (isRemote && command === undefined && origin.fd === undefined) {
      const real = resolveTrusted(path);
      checkIsFile(lstatSync(real), path);
      yield* (await import('./remote.ts')).remoteChunks(real, signal, checkOwner);
    } else {
      yield* localChunks(origin, signal);
    }
  } catch (error) {
    if (errorCode(error) === 'ENOTCONN') throw new Failure('failed', `${path} is unreachable: its server has ended`);
    throw errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR' ? (ifMissing ?? error) : error;
  }
}

function openFile({ path, fd }: Origin): number | undefined {
  if (fd !== undefined) return openSync(`/proc/self/fd/${fd}`, 'r');
  return path === undefined ? undefined : openTrusted(path);
}

async function* localChunks(origin: Origin, signal: AbortSignal): Chunks {
  const { path, command, checkOwner } = origin;
  const inherited = path === undefined ? undefined : inheritedFd(path, 0);
  const fd = inherited ?? openFile(origin);
  try {
    if (fd !== undefined && inherited === undefined) {
      const stats = fstatSync(fd);
      checkIsFile(stats, path ?? '');
      checkOwner?.(stats.uid);
    }
    if (command !== undefined) {
      yield* command(signal, fd);
    } else if (inherited !== undefined) {
      yield* (await import('./stream-chunks.ts')).streamChunks(inherited, signal);
    } else if (fd !== undefined) {
      yield* fileChunks(fd, path ?? '');
    }
  } finally {
    if (fd !== undefined && inherited === undefined) closeSync(fd);
  }
}

export function openInlet(origin: Origin, signal: AbortSignal = new AbortController().signal): Inlet {
  const layers: Layer[] = [];
  const closing = new AbortController();
  const stop = AbortSignal.any([signal, closing.signal]);
  const source = sourceOf(decompress(chunksOf(origin, stop), layers, stop));
  return {
    layers,
    read: source.read,
    borrow: source.borrow,
    async [Symbol.asyncDispose]() {
      closing.abort();
      await source[Symbol.asyncDispose]().then(undefined, () => {});
    },
  };
}

/** Undefined for a file that is no image. It rejects for one that may be, but whose header can't be read. */
export async function peekHeader(path: string, fd?: number): Promise<ImageHeader | undefined> {
  await using inlet = openInlet({ path, fd });
  try {
    return (await ImageReader.open(inlet)).header;
  } catch (error) {
    if (error instanceof NotAnImage) return undefined;
    throw error;
  }
}
