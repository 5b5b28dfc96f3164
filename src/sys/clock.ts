/** Milliseconds that never go back. `performance.now()` would first load all of node:perf_hooks. */
export function nowMs(): number {
  return process.uptime() * 1000;
}

/** Blocks the thread. */
export function sleepMs(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
