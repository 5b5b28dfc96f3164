// How a dump or a restore tells of its progress.
import type { Observer } from '../engine/engine.ts';
import type { Subject } from './failures.ts';

export interface Progress {
  readonly pid: number;
  readonly name: string;
  readonly phase: 'holding' | 'writing' | 'syncing' | 'freeing' | 'reading' | 'resuming';
  readonly doneBytes: number;
  readonly totalBytes: number;
  /** What a dump has given back so far, from all the processes that it dumps as one. */
  readonly freedBytes: number;
}

export interface OperationContext {
  readonly signal: AbortSignal;
  onProgress(progress: Progress): void;
  onWarning(message: string): void;
}

export class Meter implements Observer {
  readonly signal: AbortSignal;
  private progress: Omit<Progress, 'freedBytes'>;

  constructor(
    private readonly context: OperationContext,
    { pid, name = '' }: Subject,
    private readonly given: { readonly freedBytes: number } = { freedBytes: 0 },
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

  warn(message: string): void {
    this.context.onWarning(message);
  }

  private report(progress: Omit<Progress, 'freedBytes'>): void {
    this.progress = progress;
    this.context.onProgress({ ...progress, freedBytes: this.given.freedBytes });
  }
}
