// Readings of the GPUs that never make their caller wait for a driver. A thread that hangs in a driver would keep its
// whole process from ending, so a child process, the GPU reader, does the asking.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { findBundle } from '../sys/bundles.ts';
import { NO_DEBUGGER } from '../sys/no-debugger.ts';
import { hasGpu } from './cards.ts';
import type { GpuReading, GpuRequest } from './reading.ts';

/** How long a command that looks once waits. After as long, an older reading no longer stands for the present. */
export const GPU_PATIENCE_MS = 5000;
/** Between looks for a GPU where there was none, and before a GPU reader that has ended is started again. */
const RETRY_MS = 30_000;
/** It runs a few lines now and then, so a compiler and threads for garbage would only take memory. */
const SMALL_NODE = ['--lite-mode', '--single-threaded', '--v8-pool-size=1', '--max-semi-space-size=1'];

const failure = (problem: string): GpuReading => ({ gpus: [], problem, takenAtMs: Date.now() });

interface Question {
  readonly askedAt: number;
  readonly answered: Promise<void>;
  settle(): void;
}

export class GpuReader implements Disposable {
  private child: ChildProcessByStdio<Writable, Readable, null> | undefined;
  private question: Question | undefined;
  private answer: GpuReading | undefined;
  private retryAt = 0;

  constructor(private readonly request: GpuRequest = { tracksWork: false }) {}

  /** Undefined without a GPU. Until the first answer it has no GPUs, and no problem either. */
  get latest(): GpuReading | undefined {
    const isHung = this.question && performance.now() - this.question.askedAt >= GPU_PATIENCE_MS;
    return isHung ? failure('the driver does not answer') : this.answer;
  }

  /** Asks for a new reading, and gives the latest when that has come or `waitMs` has passed since it was asked for. */
  async read(waitMs = GPU_PATIENCE_MS): Promise<GpuReading | undefined> {
    this.question ??= this.ask();
    const { question } = this;
    // A timer can fire a little early.
    while (question && this.question === question && performance.now() < question.askedAt + waitMs) {
      let timer: NodeJS.Timeout | undefined;
      const late = new Promise((resolve) => {
        timer = setTimeout(resolve, Math.ceil(question.askedAt + waitMs - performance.now()));
      });
      await Promise.race([question.answered, late]);
      clearTimeout(timer);
    }
    return this.latest;
  }

  /** The GPU reader ends with this process anyway, and never keeps it alive. */
  [Symbol.dispose](): void {
    this.child?.kill('SIGKILL');
  }

  /** One that hangs is not replaced: the next would hang too, and may be unkillable. */
  private ask(): Question | undefined {
    const askedAt = performance.now();
    if (!this.child && askedAt >= this.retryAt) {
      this.retryAt = askedAt + RETRY_MS;
      this.answer = hasGpu() ? (this.answer ?? { gpus: [], takenAtMs: Date.now() }) : undefined;
      if (this.answer) this.start();
    }
    if (!this.child) return undefined;
    this.child.stdin.write(`${JSON.stringify(this.request)}\n`);
    let settle = (): void => {};
    const answered = new Promise<void>((resolve) => {
      settle = resolve;
    });
    return { askedAt, answered, settle };
  }

  private take(answer: GpuReading): void {
    this.answer = answer;
    this.question?.settle();
    this.question = undefined;
  }

  private start(): void {
    const lose = (how: unknown): void => {
      this.child = undefined;
      this.take(failure(`the process that asks the driver has failed (${how})`));
    };
    try {
      const args = [NO_DEBUGGER, ...SMALL_NODE, findBundle('gpu-reader.js'), String(process.pid)];
      const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined };
      const child = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'ignore'], detached: true, cwd: '/', env });
      child.on('error', ({ message }) => lose(message));
      child.on('exit', (code, signal) => lose(signal ?? `status ${code}`));
      child.stdin.on('error', () => {});
      let rest = '';
      child.stdout.setEncoding('utf8').on('data', (text: string) => {
        const lines = (rest + text).split('\n');
        rest = lines.pop() ?? '';
        // A driver's library may print to the same descriptor.
        for (const line of lines) if (line.startsWith('{"gpus":')) this.take(JSON.parse(line));
      });
      for (const handle of [child, child.stdin as Socket, child.stdout as Socket]) handle.unref();
      this.child = child;
    } catch (error) {
      lose(error);
    }
  }
}

/** Undefined without a GPU. */
export async function readGpusOnce(): Promise<GpuReading | undefined> {
  using reader = new GpuReader();
  return await reader.read();
}
