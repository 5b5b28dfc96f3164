// One child dumptop, from its start to its end.
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { Failure, toFailure } from '../errors.ts';
import type { Message } from './messages.ts';
import type { Controls } from './options.ts';
import { type Outcome, Transcript } from './outcome.ts';
import { channelOf, keepAliveFor, type Start, startProcess } from './start-process.ts';

/** What a `--pipe` command leaves running may hold standard error open for ever. */
const LINGER_MS = 1000;

export interface Launch extends Controls, Start {
  /** Gets each value that the command reports. */
  onOutput(value: unknown): void;
}

function parseMessage(line: string): Message | undefined {
  try {
    return JSON.parse(line);
  } catch {
    // The child was killed in the middle of its last line.
    return undefined;
  }
}

function whenClosed(stream: Socket | undefined): Promise<void> {
  return new Promise((resolve) => (stream ? stream.on('close', () => resolve()) : resolve()));
}

export class Child {
  /** Never rejects. */
  readonly outcome: Promise<Outcome<undefined>>;
  private readonly transcript = new Transcript();
  private startedAt = performance.now();
  private process?: ChildProcess;
  private silence?: NodeJS.Timeout;
  private isCancelled = false;
  /** False while a standby has yet to say that it has its command. */
  private hasBegun = true;
  private settle: (outcome: Outcome<undefined>) => void = () => {};

  constructor(private readonly launch: Launch) {
    this.outcome = new Promise((resolve) => {
      this.settle = resolve;
    });
    void this.run()
      .catch((error) => new Failure('failed', `cannot start dumptop: ${toFailure(error).message}`))
      .then((ending) => this.settle(this.transcript.conclude(ending, this.isCancelled)));
  }

  get pid(): number | undefined {
    return this.process?.pid;
  }

  /** One SIGTERM, which a dump or a restore takes as a request to back out. A second would end it at once. */
  readonly cancel = (): void => {
    if (!this.isCancelled) this.process?.kill('SIGTERM');
    this.isCancelled = true;
  };

  /** Lets the caller's program end while the child goes on. */
  release(): void {
    clearTimeout(this.silence);
    this.silence = undefined;
    if (this.process) keepAliveFor(this.process, false);
  }

  /** Returns the failure that its way of ending implies. */
  private async run(): Promise<Failure | undefined> {
    const { args, signal, maxSilenceMs } = this.launch;
    if (signal?.aborted) this.cancel();
    if (this.isCancelled) return new Failure('cancelled', 'cancelled');
    signal?.addEventListener('abort', this.cancel, { once: true });
    if (maxSilenceMs !== undefined) this.silence = setTimeout(this.cancel, maxSilenceMs);
    try {
      const ending = await this.start();
      if (ending === 0) return undefined;
      if (this.isCancelled) return new Failure('cancelled', 'cancelled');
      const how = typeof ending === 'number' ? `ended with exit code ${ending}` : `was killed by ${ending}`;
      return new Failure('failed', `dumptop ${args[0]} ${how}`);
    } finally {
      clearTimeout(this.silence);
      signal?.removeEventListener('abort', this.cancel);
    }
  }

  /** A standby that ends before it has begun the command has done nothing, and a new child takes its place. */
  private async start(): Promise<number | string> {
    const { args, standby, cwd, env, discardsStderr, stopWithCaller } = this.launch;
    // Those are fixed when a child starts.
    const assigned = cwd || env || discardsStderr || stopWithCaller ? undefined : standby?.assign(args);
    if (assigned) {
      this.hasBegun = false;
      this.startedAt -= assigned.startMs;
      const ending = await this.follow(assigned.process);
      if (this.hasBegun) return ending;
      if (this.isCancelled) return 'SIGTERM';
      this.hasBegun = true;
    }
    return this.follow(startProcess(this.launch));
  }

  /** Reads all that the child says, and returns its exit code or the signal that killed it. */
  private async follow(child: ChildProcess): Promise<number | string> {
    this.process = child;
    const exited = new Promise<number | string>((resolve, reject) => {
      child.on('error', reject).on('exit', (code, signal) => resolve(signal ?? code ?? 0));
    });
    if (child.pid === undefined) return exited;
    const channel = channelOf(child);
    const stderr = (child.stderr ?? undefined) as Socket | undefined;
    const stderrClosed = whenClosed(stderr);
    createInterface({ input: channel })
      .on('line', (line) => this.receive(parseMessage(line), channel))
      .on('error', () => {});
    channel.on('error', () => {});
    stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.silence?.refresh();
      this.transcript.addStderr(text);
    });
    const [ending] = await Promise.all([exited, whenClosed(channel)]);
    const linger = setTimeout(() => stderr?.destroy(), LINGER_MS);
    await stderrClosed;
    clearTimeout(linger);
    return ending;
  }

  private receive(message: Message | undefined, channel: Socket): void {
    this.silence?.refresh();
    const { onOutput, onProgress, onWarning, onReady, onHeld } = this.launch;
    if (!this.hasBegun) this.hasBegun = message?.type === 'begun';
    else if (message?.type === 'output') this.guard(() => onOutput(message.value));
    else if (message?.type === 'progress') this.guard(() => onProgress?.(message.progress));
    else if (message?.type === 'failure') this.transcript.addFailure(message);
    else if (message?.type === 'ready') void this.answer(channel, () => onReady?.(performance.now() - this.startedAt));
    else if (message?.type === 'held') void this.answer(channel, () => onHeld?.());
    else if (message?.type === 'warning') {
      this.transcript.addWarning(message.message);
      this.guard(() => onWarning?.(message.message));
    } else if (message?.type === 'staying') {
      this.release();
      this.settle({ ...this.transcript.conclude(undefined, this.isCancelled), isStaying: true });
    }
  }

  /** A callback that throws must not leave a child that nobody listens to. */
  private guard(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.abandon(error);
    }
  }

  private abandon(error: unknown): void {
    if (!this.isCancelled) this.transcript.addCallbackError(error);
    this.cancel();
  }

  private async answer(channel: Socket, callback: () => void | Promise<void>): Promise<void> {
    try {
      await callback();
    } catch (error) {
      this.abandon(error);
    }
    if (!this.isCancelled) channel.write('\n');
  }
}
