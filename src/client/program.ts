import { findBundle } from '../sys/bundles.ts';

export { NO_DEBUGGER } from '../sys/no-debugger.ts';

export function findProgram(): string {
  return findBundle('dumptop.js');
}
