import { readStrings } from './locked-files.ts';

/** Those that it started with, unless it has overwritten them. None if they can't be read. */
export function readVariables(tid: number): string[] {
  return readStrings(tid, 'environ')?.split('\0') ?? [];
}

/**
 * Says so if a service manager expects a heartbeat from the process, as under systemd's `WatchdogSec=`.
 * WATCHDOG_PID is no reason to think otherwise: a child may send the heartbeat for its parent.
 */
export function describeWatchdog(tid: number, variables = readVariables(tid)): string | undefined {
  const isWatched = variables.some((variable) => /^WATCHDOG_USEC=0*[1-9]/.test(variable));
  return isWatched ? 'WATCHDOG_USEC is in its environment, so its service manager expects a heartbeat' : undefined;
}
