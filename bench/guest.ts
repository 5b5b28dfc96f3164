import { join } from 'node:path';
import { Guest } from '../test/guest/guest.ts';

/** As a cloud's usual SSD volume. */
export const DISK_SPEED = { mibPerSecond: 125, operationsPerSecond: 3000 } as const;

type Boot = Parameters<Guest['boot']>[0];

/** Runs `work` in a guest, by default with that disk, that has the programs `holder` and `grower`. */
export async function inGuest(
  work: (guest: Guest) => Promise<void>,
  boot: Boot = { diskSpeed: DISK_SPEED },
): Promise<void> {
  const guest = new Guest();
  try {
    // QEMU reuses the code that it has translated only if Node runs at the same addresses again.
    await guest.boot({ cpus: 2, bootArguments: 'norandmaps', ...boot });
    for (const name of ['holder', 'grower'])
      await guest.compile(join(import.meta.dirname, `../test/programs/${name}.c`));
    await work(guest);
  } finally {
    await guest.stop();
  }
}
