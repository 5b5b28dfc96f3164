// Node 20 has no zstd, so this calls the system's library.
import { Failure } from '../errors.ts';
import { type CFunction, koffi, lazily } from '../sys/libc.ts';

export const zstdLibrary = lazily(() => {
  try {
    // Node 22 exports another version of zstd, which the library's calls to itself must not reach.
    const zstd = koffi().load('libzstd.so.1', { deep: true });
    const bind = (prototype: string): CFunction => zstd.func(prototype) as unknown as CFunction;
    // Sizes are declared signed, which makes the library's errors negative.
    return {
      newCompressor: bind('intptr_t ZSTD_createCCtx()'),
      freeCompressor: bind('long ZSTD_freeCCtx(intptr_t)'),
      setParameter: bind('long ZSTD_CCtx_setParameter(intptr_t, int, int)'),
      compress: bind('long ZSTD_compress2(intptr_t, void *, size_t, void *, size_t)'),
      newDecompressor: bind('intptr_t ZSTD_createDCtx()'),
      freeDecompressor: bind('long ZSTD_freeDCtx(intptr_t)'),
      decompress: bind('long ZSTD_decompressStream(intptr_t, void *, void *)'),
      errorName: bind('const char *ZSTD_getErrorName(long)'),
    };
  } catch {
    throw new Failure(
      'failed',
      'libzstd.so.1 is missing, or older than 1.4',
      "Install your distribution's zstd library (libzstd1).",
    );
  }
});

export function hasZstd(): boolean {
  try {
    return Boolean(zstdLibrary());
  } catch {
    return false;
  }
}
