import { closeSync, fstatSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { decompress, type Layer } from '../image/decompress.ts';
import type { ImageHeader } from '../image/format.ts';
import { ImageReader } from '../image/reader.ts';
import { type ByteSource, type Chunks, sourceOf } from '../image/streams.ts';
import { fileChunks } from './file-chunks.ts';
import { openTrusted } from './folder.ts';

/** Where an image comes from: a file, `-`, a command, or a command that reads one of those. */
export interface Origin {
  readonly path?: string;
  readonly command?: string;
  /** The process that the image is for, which the command is told. */
  readonly pid?: number;
  /** Throws to refuse the file's owner. */
  readonly checkOwner?: (uid: number) => void;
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

async function* chunksOf({ path, command, pid = 0, checkOwner }: Origin, signal: AbortSignal): Chunks {
  const inherited = path === undefined ? undefined : inheritedFd(path, 0);
  const fd = inherited ?? (path === undefined ? undefined : openTrusted(path));
  try {
    if (fd !== undefined && inherited === undefined) {
      const stats = fstatSync(fd);
      if (!stats.isFile())
        throw new Failure('usage', `${path} is not a regular file`, 'Use --pipe or - for anything else.');
      checkOwner?.(stats.uid);
    }
    if (command !== undefined) {
      yield* (await import('./command.ts')).commandChunks(command, pid, signal, fd);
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
  const source = sourceOf(decompress(chunksOf(origin, AbortSignal.any([signal, closing.signal])), layers));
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

/** Undefined for a file that is no readable image. */
export async function peekHeader(path: string): Promise<ImageHeader | undefined> {
  await using inlet = openInlet({ path });
  return await ImageReader.open(inlet).then(
    (reader) => reader.header,
    () => undefined,
  );
}
