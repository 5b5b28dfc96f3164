// A watcher that the screen starts, and that outlives it.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { EngineChoice } from '../engine/select.ts';
import { EXIT_CODES, Failure, type FailureKind } from '../errors.ts';
import { unlessGone } from '../proc/read.ts';
import { isAlive, type ProcessId } from '../proc/target.ts';
import { storePath } from '../store/store.ts';
import { listWatchers, type WatcherStatus } from './journal.ts';
import { ownProgram } from './self.ts';

const POLL_MS = 50;

export interface BackgroundOptions {
  /** Without these, it chooses among all the processes that this user may dump. */
  readonly pids?: readonly number[];
  readonly engine?: EngineChoice;
  /** Node's arguments for running dumptop; by default, the dumptop that is running. */
  readonly program?: readonly string[];
}

function failureOf(exitCode: number | null, stderr: string): Failure {
  const kind = Object.entries(EXIT_CODES).find(([, code]) => code === exitCode)?.[0] ?? 'failed';
  const [cause, ...remedy] = stderr.trim().split('\n');
  const message = cause?.replace(/^dumptop: |\.$/g, '') || 'the watcher ended at once';
  return new Failure(kind as FailureKind, message, remedy.join(' '));
}

/** Starts `dumptop watch` with its defaults, in a session of its own. Resolves once it is watching. */
export async function startWatcher({
  pids,
  engine,
  program = ownProgram(),
}: BackgroundOptions = {}): Promise<WatcherStatus> {
  if (pids?.length === 0) throw new Failure('usage', 'there is no process to watch');
  const flags = [...(pids ? ['-p', pids.join(',')] : []), ...(engine ? ['--engine', engine] : [])];
  const child = spawn(process.execPath, [...program, 'watch', ...flags], {
    cwd: '/',
    env: { ...process.env, DUMPTOP_DIR: storePath() },
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let stderr = '';
  let failure: Error | undefined;
  child.stderr.setEncoding('utf8').on('data', (text) => {
    stderr += text;
  });
  child.on('error', (error) => {
    failure = error;
  });
  child.on('close', (exitCode) => {
    failure ??= failureOf(exitCode, stderr);
  });
  try {
    for (; !failure; await sleep(POLL_MS)) {
      const status = listWatchers().find(({ pid }) => pid === child.pid);
      if (status) return status;
    }
    throw failure;
  } finally {
    child.stderr.destroy();
    child.unref();
  }
}

/** Asks a watcher to stop. Resolves once it has restored what it dumped, and ended; the wait keeps no program alive. */
export async function stopWatcher(watcher: ProcessId): Promise<void> {
  if (isAlive(watcher)) unlessGone(() => process.kill(watcher.pid, 'SIGTERM'));
  while (isAlive(watcher)) await sleep(POLL_MS, undefined, { ref: false });
}
