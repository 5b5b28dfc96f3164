// Starting `dumptop watch` as a child, and stopping any watcher.
//
//   const watcher = await startWatcher({ pids, engine }, { onEvent }); // throws a Failure if it can't start
//   await watcher.stop();
//
//   await startWatcher({ pids }, { inBackground: true }); // outlives the caller; its journal in the store has the events
//   await stopWatcher({ pid, startTicks });
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../errors.ts';
import type { WatchEvent } from '../operations/watch-events.ts';
import { unlessGone } from '../proc/read.ts';
import { isAlive, type ProcessId } from '../proc/target.ts';
import { storePath } from '../store/store.ts';
import { Child } from './child.ts';
import { toArguments, WATCH_FLAGS } from './flags.ts';
import type { Controls, WatchRequest } from './options.ts';
import type { Outcome } from './outcome.ts';

const POLL_MS = 50;

export interface WatcherControls extends Pick<Controls, 'signal' | 'onWarning' | 'env'> {
  /** Gets what `watch --json` prints, from the `start` event on. */
  onEvent?(event: WatchEvent): void;
  /** It runs in `/`, keeps no program alive, and goes on after the caller. Otherwise it stops with the caller. */
  readonly inBackground?: boolean;
}

export interface RunningWatcher {
  readonly pid: number;
  readonly ended: Promise<Outcome<undefined>>;
  /** It restores what it has dumped, and ends. */
  stop(): Promise<Outcome<undefined>>;
}

/** Resolves once it is watching. */
export async function startWatcher(
  request: WatchRequest,
  { onEvent, inBackground = false, ...listeners }: WatcherControls = {},
): Promise<RunningWatcher> {
  const args = ['watch', '--json', ...toArguments(WATCH_FLAGS, request)];
  const place = inBackground ? { cwd: '/', env: { ...listeners.env, DUMPTOP_DIR: storePath() } } : {};
  return new Promise((resolve, reject) => {
    const stop = (): Promise<Outcome<undefined>> => {
      child.cancel();
      return child.outcome;
    };
    const onOutput = (event: unknown): void => {
      if (inBackground) child.release();
      resolve({ pid: child.pid ?? 0, ended: child.outcome, stop });
      onEvent?.(event as WatchEvent);
    };
    const manner = { discardsStderr: true, stopWithCaller: !inBackground };
    const child = new Child({ ...listeners, ...place, ...manner, args, onOutput });
    void child.outcome.then(({ failure }) => reject(failure ?? new Failure('failed', 'the watcher ended at once')));
  });
}

/** For a watcher that anyone started. Resolves once it has restored what it dumped; the wait keeps no program alive. */
export async function stopWatcher(watcher: ProcessId): Promise<void> {
  if (isAlive(watcher)) unlessGone(() => process.kill(watcher.pid, 'SIGTERM'));
  while (isAlive(watcher)) await sleep(POLL_MS, undefined, { ref: false });
}
