import { expect } from 'vitest';
import { readParked } from '../../src/engine/state.ts';
import type { WatchEvent } from '../../src/operations/watch-events.ts';
import { findTarget } from '../../src/proc/target.ts';
import { DUMPTOP } from '../support/dumptop.ts';
import { compile, start } from '../support/programs.ts';

export const PATIENCE = { timeout: 90_000 };

export const isDumped = (pid: number) => readParked(findTarget(pid)) !== undefined;

/** A word for a command line, that no other test's process has. */
export const uniqueTag = () => `tag${process.pid}x${Math.random().toString(36).slice(2)}`;

export function startGrower(mib: number, mibPerSecond: number, workMs: number, tag = '') {
  return start(compile('grower'), [mib, mibPerSecond, workMs, tag].map(String));
}

/** Runs `dumptop watch --json` until the test ends, and resolves once it is watching. */
export async function startWatcher(
  box: { env: object; program?: string; prefix?: string[] },
  ...args: Array<string | number>
) {
  if (!args.includes('-p') && !args.includes('--match')) throw new Error('a test must watch only its own processes');
  const words = [box.program ?? DUMPTOP, 'watch', '--json', ...args.map(String)];
  const [command = '', ...before] = [...(box.prefix ?? []), process.execPath];
  const watcher = start(command, [...before, ...words], { env: { ...process.env, ...box.env } });
  const events: WatchEvent[] = [JSON.parse(await watcher.nextLine())];
  const logged = (async () => {
    for (let line = await watcher.nextLine(); line.startsWith('{'); line = await watcher.nextLine()) {
      events.push(JSON.parse(line));
    }
  })();
  const all = (event: string, pid?: number) =>
    events.filter((one) => one.event === event && (pid === undefined || one.pid === pid));
  return {
    pid: watcher.pid,
    events,
    all,
    /** Resolves with the exit code, once the whole log is in `events`. */
    exited: logged.then(() => watcher.exited),
    async until(event: string, pid?: number, count = 1) {
      await expect.poll(() => (all(event, pid).length >= count ? event : events), PATIENCE).toBe(event);
      return all(event, pid)[count - 1];
    },
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      process.kill(watcher.pid, signal);
      return this.exited;
    },
  };
}
