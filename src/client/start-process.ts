// How a child dumptop is started, with a channel to its caller.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { IGNORED_SIGNALS_VARIABLE, maskForChild } from '../sys/ignored-signals.ts';
import { CHANNEL_VARIABLE, STOP_WITH_CALLER_VARIABLE } from './messages.ts';
import { findProgram, NO_DEBUGGER } from './program.ts';

const CHANNEL_FD = 3;

export interface Start {
  readonly args: readonly string[];
  readonly cwd?: string;
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly stopWithCaller?: boolean;
  /** It will outlive the caller, and its `--pipe` commands must not then die of writing to a closed pipe. */
  readonly discardsStderr?: boolean;
}

export function startProcess({ args, cwd, env, discardsStderr, stopWithCaller }: Start): ChildProcess {
  const channel = { [CHANNEL_VARIABLE]: String(CHANNEL_FD), [STOP_WITH_CALLER_VARIABLE]: stopWithCaller ? '1' : '' };
  return spawn(process.execPath, [NO_DEBUGGER, findProgram(), ...args], {
    cwd,
    env: { ...process.env, ...env, ...channel, [IGNORED_SIGNALS_VARIABLE]: maskForChild() },
    // Ctrl-C and a hang-up then reach only the caller, and a command that wants a password can't take its keys.
    detached: true,
    stdio: ['ignore', 'ignore', discardsStderr ? 'ignore' : 'pipe', 'pipe'],
  });
}

export function channelOf(child: ChildProcess): Socket {
  return child.stdio[CHANNEL_FD] as Socket;
}

/** Whether the caller's program goes on for as long as this child does. */
export function keepAliveFor(child: ChildProcess, isKept: boolean): void {
  for (const handle of [child, ...((child.stdio ?? []) as Array<Socket | null>)]) handle?.[isKept ? 'ref' : 'unref']();
}
