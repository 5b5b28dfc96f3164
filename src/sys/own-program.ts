// What it takes to start a part of dumptop as another process.
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/**
 * SIGUSR1 opens Node's debugger, through which any user can run code as dumptop's. Node 20 has no flag against that, and
 * the launcher's listener comes only once Node has started. But Linux lets no TCP socket bind a multicast address.
 */
export const NO_DEBUGGER = '--inspect-port=[ff00::]:0';

/** Every bundle lies beside the launcher. Tests import this file itself. */
export function findBundle(name: string): string {
  const beside = join(import.meta.dirname, name);
  return existsSync(beside) ? beside : join(import.meta.dirname, '../../dist', name);
}
