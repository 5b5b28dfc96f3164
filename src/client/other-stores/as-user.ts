// dumptop as another user, for root, who never reads a user's store. The user decides what the child reads, and can
// stop it. So all that it says is untrusted, and nothing here waits without a limit.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { isAbsolute } from 'node:path';
import { EXIT_CODES, Failure, type FailureKind, toFailure } from '../../errors.ts';
import { readStat } from '../../proc/stat.ts';
import { nowMs } from '../../sys/clock.ts';
import { formatDuration } from '../../text/durations.ts';
import { printable } from '../../text/printable.ts';
import { CHANNEL_VARIABLE } from '../messages.ts';
import { findProgram, NO_DEBUGGER } from '../program.ts';
import { AS_USER_VARIABLE, type Identity } from './identity.ts';
import { type Fields, fieldsOf, textOf } from './untrusted.ts';

const CHANNEL_FD = 3;
const LOOKUP_LIMIT_MS = 10_000;
const MOST_CHARACTERS = 16 * 2 ** 20;
const MOST_MESSAGES = 10_000;
const LOOK_MS = 250;
const MOST_STOPPED_MS = 3000;
const MOST_SILENT_MS = 60_000;
/** From the request to back out until the kill, which is safe too, but leaves in memory what was put back. */
const BACK_OUT_MS = 5000;

export interface Account extends Identity {
  readonly name: string;
  readonly home: string;
}

function ask(program: string, args: readonly string[]): Promise<string> {
  const limits = { timeout: LOOKUP_LIMIT_MS, killSignal: 'SIGKILL' } as const;
  return new Promise((resolve) => execFile(program, args, limits, (error, text) => resolve(error ? '' : text)));
}

/** Undefined for a uid that has no name or no home, and so no store that can be found. */
export async function findAccount(uid: number): Promise<Account | undefined> {
  const [name = '', , found, gid, , home = ''] = (await ask('getent', ['passwd', String(uid)])).split(':');
  if (found !== String(uid) || !isAbsolute(home)) return undefined;
  const groups = (await ask('id', ['-G', '--', name])).match(/\d+/g) ?? [];
  return { name, uid, gid: Number(gid), groups: groups.map(Number), home };
}

export interface UserCommand {
  readonly args: readonly string[];
  /** For the whole command. */
  readonly limitMs: number;
  readonly signal?: AbortSignal;
  onProgress?(progress: Fields): void;
}

export interface UserOutcome {
  /** As they came: the caller checks each field. */
  readonly outputs: unknown[];
  readonly warnings: string[];
  readonly failures: Array<{ readonly pid: unknown; readonly failure: Failure }>;
}

function start({ name, home, uid, gid, groups }: Account, args: readonly string[]): ChildProcess {
  const env = {
    HOME: home,
    USER: name,
    LOGNAME: name,
    PATH: '/usr/local/bin:/usr/bin:/bin',
    DUMPTOP_SOCKET: '',
    // A ring that libuv made as root would keep root's rights.
    UV_USE_IO_URING: '0',
    [CHANNEL_VARIABLE]: String(CHANNEL_FD),
    [AS_USER_VARIABLE]: JSON.stringify({ uid, gid, groups }),
  };
  // In a session of its own it has no terminal, and its one open descriptor is the channel.
  const stdio = ['ignore', 'ignore', 'ignore', 'pipe'] as const;
  return spawn(process.execPath, [NO_DEBUGGER, findProgram(), ...args], {
    cwd: '/',
    env,
    detached: true,
    stdio: [...stdio],
  });
}

/** Gathers what the child says, up to the limits. */
export class Listener {
  readonly outcome: UserOutcome = { outputs: [], warnings: [], failures: [] };
  private partLine = '';
  private keptCharacters = 0;
  private keptMessages = 0;

  constructor(
    private readonly user: string,
    private readonly onProgress?: UserCommand['onProgress'],
  ) {}

  /** False once it has said too much. */
  hear(text: string): boolean {
    const [first = '', ...rest] = text.split('\n');
    const lines = [this.partLine + first, ...rest];
    this.partLine = lines.pop() ?? '';
    for (const line of lines) if (this.isWithinLimits) this.take(line);
    return this.isWithinLimits;
  }

  /** Each line names the user, so that root doesn't take their words for dumptop's own. */
  fail(kind: FailureKind, message: string, remedy = '', pid?: unknown): void {
    this.outcome.failures.push({ pid, failure: new Failure(kind, this.quote(message), remedy) });
  }

  private get isWithinLimits(): boolean {
    return this.keptCharacters + this.partLine.length <= MOST_CHARACTERS && this.keptMessages <= MOST_MESSAGES;
  }

  private quote(text: string): string {
    return `as ${printable(this.user)}: ${text}`;
  }

  private take(line: string): void {
    let message: Fields = {};
    try {
      message = fieldsOf(JSON.parse(line));
    } catch {
      // It counts against the limits like any other.
    }
    if (message.type === 'progress') {
      this.onProgress?.(fieldsOf(message.progress));
      return;
    }
    this.keptCharacters += line.length;
    this.keptMessages++;
    if (message.type === 'output') this.outcome.outputs.push(message.value);
    else if (message.type === 'warning') this.outcome.warnings.push(this.quote(textOf(message.message) ?? ''));
    else if (message.type === 'failure') {
      const error = fieldsOf(message.error);
      const kind = (Object.keys(EXIT_CODES) as FailureKind[]).find((one) => one === error.kind) ?? 'failed';
      this.fail(kind, textOf(error.message) ?? 'it failed', textOf(error.remedy) ?? '', fieldsOf(message.process).pid);
    }
  }
}

/** It never rejects, and ends within `limitMs` and a few seconds, whatever the child does. */
export function runAsUser(account: Account, { args, limitMs, signal, onProgress }: UserCommand): Promise<UserOutcome> {
  const listener = new Listener(account.name, onProgress);
  const child = start(account, args);
  const channel = child.stdio?.[CHANNEL_FD] as Socket | undefined;
  const startedAt = nowMs();
  let [heardAt, ranAt] = [startedAt, startedAt];
  let killAt: number | undefined;

  const giveUp = (kind: FailureKind, why: string): void => {
    if (killAt !== undefined) return;
    killAt = nowMs() + BACK_OUT_MS;
    listener.fail(kind, why);
    child.kill('SIGTERM');
    child.kill('SIGCONT');
  };
  return new Promise((resolve) => {
    const finish = (): void => {
      clearInterval(timer);
      child.kill('SIGKILL');
      child.unref();
      channel?.destroy();
      resolve(listener.outcome);
    };
    const timer = setInterval(() => {
      const now = nowMs();
      if (!/[Tt]/.test(readStat(child.pid ?? 0)?.state ?? '')) ranAt = now;
      if (killAt !== undefined && now > killAt) finish();
      else if (signal?.aborted) giveUp('cancelled', 'cancelled');
      else if (now - ranAt > MOST_STOPPED_MS) giveUp('failed', 'dumptop was stopped');
      else if (now - heardAt > MOST_SILENT_MS || now - startedAt > limitMs) {
        giveUp('failed', `dumptop had not finished after ${formatDuration(now - startedAt)}`);
      }
    }, LOOK_MS);
    channel?.on('error', () => {}).setEncoding('utf8');
    channel?.on('data', (text: string) => {
      heardAt = nowMs();
      if (listener.hear(text)) return;
      giveUp('failed', 'dumptop said more than is allowed');
      channel.destroy();
    });
    child.on('error', (error) => giveUp('failed', `cannot run dumptop: ${toFailure(error).message}`));
    child.on('close', (code, killedBy) => {
      const how = killedBy ? `was killed by ${killedBy}` : `ended with exit code ${code}`;
      if (code !== 0 && listener.outcome.failures.length === 0) listener.fail('failed', `dumptop ${how}`);
      finish();
    });
  });
}
