import { existsSync } from 'node:fs';
import { join } from 'node:path';

export { NO_DEBUGGER } from '../sys/no-debugger.ts';

/** Every bundle lies beside the launcher. Tests import this file itself. */
export function findProgram(): string {
  const beside = join(import.meta.dirname, 'dumptop.js');
  return existsSync(beside) ? beside : join(import.meta.dirname, '../../dist/dumptop.js');
}
