/** Milliseconds that never go back. `performance.now()` would first load all of node:perf_hooks. */
export function nowMs(): number {
  return process.uptime() * 1000;
}
