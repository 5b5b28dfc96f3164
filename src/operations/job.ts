// What dumps and restores share: progress, and failures that name their process.

import type { Observer } from '../engine/engine.ts';
import { Failure, toFailure } from '../errors.ts';

export interface Progress {
  readonly pid: number;
  readonly name: string;
  readonly phase: 'holding' | 'writing' | 'syncing' | 'freeing' | 'reading' | 'resuming';
  readonly doneBytes: number;
  readonly totalBytes: number;
}

export interface JobContext {
  readonly signal: AbortSignal;
  onProgress(progress: Progress): void;
  onWarning(message: string): void;
}

interface Subject {
  readonly pid: number;
  readonly name?: string;
}

export class ProcessFailure extends Failure {
  constructor(
    readonly subject: Subject,
    cause: Failure,
  ) {
    super(cause.kind, cause.message, cause.remedy);
  }
}

/** Runs one process's part of a job, so that a failure says whose it was. */
export async function onBehalfOf<T>(subject: Subject, signal: AbortSignal, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ProcessFailure) throw error;
    throw new ProcessFailure(subject, signal.aborted ? new Failure('cancelled', 'cancelled') : toFailure(error));
  }
}

export class Meter implements Observer {
  readonly signal: AbortSignal;
  private progress: Progress;

  constructor(
    private readonly context: JobContext,
    { pid, name = '' }: Subject,
  ) {
    this.signal = context.signal;
    this.progress = { pid, name, phase: 'holding', doneBytes: 0, totalBytes: 0 };
  }

  get doneBytes(): number {
    return this.progress.doneBytes;
  }

  enter(phase: Progress['phase'], totalBytes = this.progress.totalBytes): void {
    const doneBytes = phase === 'writing' || phase === 'reading' ? 0 : totalBytes;
    this.report({ ...this.progress, phase, doneBytes, totalBytes });
  }

  advance(bytes: number): void {
    this.report({ ...this.progress, doneBytes: Math.min(this.progress.totalBytes, this.progress.doneBytes + bytes) });
  }

  private report(progress: Progress): void {
    this.progress = progress;
    this.context.onProgress(progress);
  }
}

/** Disposes of what it is given, last first. Node 20 has no AsyncDisposableStack. */
export class Cleanup implements AsyncDisposable {
  private readonly items: AsyncDisposable[] = [];

  use<T extends AsyncDisposable>(item: T): T {
    this.items.push(item);
    return item;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await using _last = this.items.shift();
    if (this.items.length > 0) await this[Symbol.asyncDispose]();
  }
}
