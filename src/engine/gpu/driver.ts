// NVIDIA's calls on one process, each with a deadline. A call that was given up on may still take effect.
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { join } from 'node:path';
import { Failure } from '../../errors.ts';
import { awaitedLater } from '../../sys/buffers.ts';
import { NO_DEBUGGER } from '../../sys/no-debugger.ts';
import type { Action, Answer, Question, Request } from './caller.ts';
import type { GpuSurvey } from './survey.ts';

const STATES = ['running', 'locked', 'checkpointed', 'failed'] as const;
export type DriverState = (typeof STATES)[number];

export const OUT_OF_MEMORY = 2;
const LOCK_TIMEOUT_MS = 5000;
/** Longer than a Lock may take, since a question waits behind the Lock of a dumptop that was killed. */
const ANSWER_MS = 8000;
/** The first use of either library wakes every GPU of the machine. */
const START_MS = 60_000;
/** About ten times what a Checkpoint was measured to take. */
const COPY_MS = { fixed: 20_000, gib: 8000 } as const;

export class DriverError extends Failure {
  constructor(
    call: string,
    readonly code: number,
  ) {
    super('failed', `the GPU's driver answered ${call} with error ${code}`);
  }
}

export class NoAnswer extends Failure {}

/** It has a session of its own, so that a key at the terminal doesn't end it in a call. */
function startCaller(args: readonly string[], stdio: StdioOptions): ChildProcess {
  const file = join(import.meta.dirname, 'gpu-caller.js');
  // It chooses GPUs for the user's own programs, and may hide the job's.
  const env = { ...process.env, CUDA_VISIBLE_DEVICES: undefined };
  return spawn(process.execPath, [NO_DEBUGGER, file, ...args], { stdio, env, detached: true }).on('error', () => {});
}

/** Leaves a process behind that restores this one as soon as its driver answers, so that a late Lock hangs nothing. */
export function restoreOnceAnswered(pid: number): void {
  startCaller([String(pid)], 'ignore').unref();
}

export class Driver implements Disposable {
  private child?: ChildProcess;
  private ready?: Promise<unknown>;
  private queue: Promise<unknown> = Promise.resolve();

  /** `gpuBytes` is how much a Checkpoint or a Restore has to copy, once that is known. */
  constructor(
    private readonly pid: number,
    public gpuBytes = 0,
  ) {}

  async survey(): Promise<GpuSurvey> {
    return (await this.ask({ call: 'survey' }, START_MS)) as GpuSurvey;
  }

  /** Restore needs it. It takes a while, so the caller may do other work meanwhile. */
  init(): Promise<unknown> {
    return awaitedLater(this.ask({ call: 'init' }, START_MS));
  }

  /** The process answers one call after another, so an answer shows that no earlier call is still to land. */
  async readState({ mayBeCopying = false } = {}): Promise<DriverState> {
    return STATES[await this.question('GetState', mayBeCopying ? this.copyMs : ANSWER_MS)] ?? 'failed';
  }

  /** As the process itself numbers its threads, or as this PID namespace does. */
  readThreadId(): Promise<number> {
    return this.question('GetRestoreThreadId', ANSWER_MS);
  }

  async call(call: Action): Promise<void> {
    const timeoutMs = call === 'Lock' ? LOCK_TIMEOUT_MS : 0;
    await this.ask({ call, pid: this.pid, timeoutMs }, call === 'Lock' ? ANSWER_MS : this.copyMs);
  }

  [Symbol.dispose](): void {
    this.child?.kill('SIGKILL');
    this.child?.unref();
    if (this.child?.connected) this.child.disconnect();
    this.child = undefined;
  }

  private get copyMs(): number {
    return COPY_MS.fixed + (COPY_MS.gib * this.gpuBytes) / 2 ** 30;
  }

  private async question(call: Question, limitMs: number): Promise<number> {
    return (await this.ask({ call, pid: this.pid }, limitMs)) as number;
  }

  private ask(request: Request, limitMs: number): Promise<unknown> {
    const asked = this.queue.then(async () => {
      const child = this.start();
      await this.ready;
      child.send(request);
      const { code, value, obstacle } = await this.hear(child, request.call, limitMs);
      if (obstacle) throw new Failure('refused', `NVIDIA's libraries can't be used (${obstacle})`);
      if (code !== 0) throw new DriverError(request.call, code);
      return value;
    });
    this.queue = asked.catch(() => {});
    return asked;
  }

  private start(): ChildProcess {
    if (this.child) return this.child;
    this.child = startCaller([], ['ignore', 'ignore', 'ignore', 'ipc']);
    this.ready = this.hear(this.child, 'its first call', START_MS);
    return this.child;
  }

  private hear(child: ChildProcess, call: string, limitMs: number): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const stopListening = (): void => {
        clearTimeout(timer);
        child.off('message', onAnswer).off('exit', onEnd).off('error', onEnd);
      };
      const onAnswer = (answer: Answer): void => {
        stopListening();
        resolve(answer);
      };
      const giveUp = (cause: string): void => {
        stopListening();
        this[Symbol.dispose]();
        reject(new NoAnswer('failed', cause));
      };
      const onEnd = (): void => giveUp(`the process that calls the GPU's driver ended before it answered ${call}`);
      const seconds = Math.round(limitMs / 1000);
      const timer = setTimeout(giveUp, limitMs, `the GPU's driver did not answer ${call} in ${seconds} s`);
      child.on('message', onAnswer).on('exit', onEnd).on('error', onEnd);
    });
  }
}
