import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import type * as Koffi from 'koffi';

export type Argument = number | bigint | string | null | ArrayBufferView | ReadonlyArray<string | null>;
export type CFunction = ((...args: Argument[]) => number) & {
  async(...args: [...Argument[], (error: Error | null, result: number) => void]): void;
};

/** Calls `make` at the first use, so a command that needs no native code never loads it. */
export function lazily<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => {
    made ??= make();
    return made;
  };
}

/** The part of koffi that its addon has by itself. */
type Addon = Pick<typeof Koffi, 'load' | 'address' | 'errno' | 'version'>;

/** koffi's own search for its addon takes a tenth of a small dump, so the usual place is tried first. */
export const koffi = lazily((): Addon => {
  const require = createRequire(import.meta.url);
  try {
    return require(`@koromix/koffi-linux-${process.arch}/linux_${process.arch}/koffi.node`);
  } catch {
    return require('koffi');
  }
});

// Node's own C library, whichever it is.
const libc = lazily(() => koffi().load(null));

export function systemError(call: string, errno = koffi().errno()): NodeJS.ErrnoException {
  // libuv knows only the errors that it can meet itself, and ECHILD is not among them.
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0] ?? `E${errno}`;
  const message = getSystemErrorMap().get(-errno)?.[1] ?? `system error ${code}`;
  return Object.assign(new Error(`${code}: ${message}, ${call}`), { code, errno: -errno, syscall: call });
}

const bindings: Array<() => CFunction> = [];

/** A function of the C library, which returns -1 and sets errno as it does in C. */
export function bind(prototype: string): () => CFunction {
  const bound = lazily(() => libc().func(prototype) as unknown as CFunction);
  bindings.push(bound);
  return bound;
}

/** For a process that has time now, and will have none at the first call. */
export function bindAll(): void {
  for (const bound of bindings) {
    try {
      bound();
    } catch {
      // This C library lacks it, which is for its caller to find.
    }
  }
}

/** A function of the C library, which throws where it would return -1. */
export function bindChecked(prototype: string): (...args: Argument[]) => number {
  const bound = bind(prototype);
  const name = /(\w+)\(/.exec(prototype)?.[1] ?? prototype;
  return (...args) => {
    const result = bound()(...args);
    if (result === -1) throw systemError(name);
    return result;
  };
}

/** Runs a call on Node's thread pool. */
export function callAsync(call: CFunction, ...args: Argument[]): Promise<number> {
  return new Promise((resolve, reject) => {
    call.async(...args, (error, result) => (error ? reject(error) : resolve(result)));
  });
}

/** Memory outside the JavaScript heap never moves, so its address holds while the buffer is kept. */
export function addressOf(buffer: ArrayBufferView): number {
  return Number(koffi().address(buffer));
}

export const ioctl = bindChecked('int ioctl(int, unsigned long, void *)');
export const fcntl = bindChecked('int fcntl(int, int, long)');
export const [F_GETFL, F_SETFL] = [3, 4];
