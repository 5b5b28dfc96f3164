import { bind } from './libc.ts';

const withNumbers = bind('long syscall(long, long, long, long, long, long, long)');

/** A call that the C library may have no function for. Give a buffer by `addressOf`. It returns -1 and sets errno. */
export function syscall(number: number, a = 0, b = 0, c = 0, d = 0, e = 0, f = 0): number {
  return withNumbers()(number, a, b, c, d, e, f);
}
