import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** Every bundle lies beside the launcher. Tests import this file itself. */
export function findBundle(name: string): string {
  const beside = join(import.meta.dirname, name);
  return existsSync(beside) ? beside : join(import.meta.dirname, '../../dist', name);
}
