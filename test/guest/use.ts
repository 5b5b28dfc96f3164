// Guests for vitest. guest.ts shows how to use them.
import { afterAll, beforeAll } from 'vitest';
import { lacks } from '../support/needs.ts';
import { Guest, type GuestOptions } from './guest.ts';

/** The first boot on a machine downloads a kernel and builds the module. */
export const FIRST_BOOT_MS = 900_000;

export function lacksGuest(...needs: string[]) {
  return lacks('a QEMU guest', 'qemu-system-x86', 'busybox-static', 'e2fsprogs', 'gcc', 'make', 'libelf1', ...needs);
}

export function lacksArm64Guest() {
  return lacksGuest() || lacks('an arm64 guest', 'qemu-system-arm', 'gcc-aarch64-linux-gnu', 'libc6-dev-arm64-cross');
}

/** One guest for all the tests of the enclosing `describe`. */
export function useGuest(options?: GuestOptions) {
  const guest = new Guest();
  beforeAll(() => guest.boot(options), FIRST_BOOT_MS);
  afterAll(() => guest.stop());
  return guest;
}
