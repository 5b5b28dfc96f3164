// When memory is short the kernel evicts code, and a watcher that must read its own from disk comes too late.
import { cpu } from '../arch/index.ts';
import { readText } from '../proc/read.ts';
import { bind } from '../sys/libc.ts';

const MLOCK_ONFAULT = 1;
const syscall = bind('long syscall(long, unsigned long, unsigned long, long)');

/** Loads the native code that a hold needs, and pins each page of code once it is used, as far as this user may. */
export function lockMemory(): void {
  const call = syscall();
  for (const [, start = '', end = ''] of (readText('/proc/self/maps') ?? '').matchAll(/^(\w+)-(\w+) r-.p .* \/.*$/gm)) {
    const address = Number.parseInt(start, 16);
    call(cpu().syscalls.mlock2, address, Number.parseInt(end, 16) - address, MLOCK_ONFAULT);
  }
}
