import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../operations/progress.ts';
import { type ChildEnd, runDumptop } from './child.ts';

const POLL_MS = 20;

export interface JobRequest {
  readonly verb: 'Dumping' | 'Restoring' | 'Verifying' | 'Pruning';
  readonly subject: string;
  readonly pids: readonly number[];
  readonly args: readonly string[];
}

export interface JobEnd<Result> extends ChildEnd {
  readonly isCancelled: boolean;
  /** The command's JSON, if it got as far as printing it. */
  readonly result: Result | undefined;
}

export class Job {
  progress: Progress | undefined;
  /** Since the bytes of the present process began to move. */
  copyMs = 0;
  readonly cancelling = new AbortController();
  private copyStartedAt = 0;

  constructor(readonly request: JobRequest) {}

  advance(progress: Progress): void {
    const now = performance.now();
    if (progress.doneBytes === 0 || progress.pid !== this.progress?.pid) this.copyStartedAt = now;
    [this.progress, this.copyMs] = [progress, now - this.copyStartedAt];
  }
}

/** The commands that are running on the user's behalf. */
export class Jobs {
  running: readonly Job[] = [];

  constructor(private readonly onChange: () => void) {}

  of(pid: number): Job | undefined {
    return this.running.find(({ request, progress }) => progress?.pid === pid || request.pids.includes(pid));
  }

  async run<Result>(request: JobRequest): Promise<JobEnd<Result>> {
    const job = new Job(request);
    this.running = [...this.running, job];
    this.onChange();
    let output = '';
    const end = await runDumptop(request.args, {
      signal: job.cancelling.signal,
      onOutput: (line) => {
        output += line;
      },
      onProgress: (line) => {
        job.advance(JSON.parse(line));
        this.onChange();
      },
    });
    this.running = this.running.filter((other) => other !== job);
    this.onChange();
    return { ...end, isCancelled: job.cancelling.signal.aborted, result: parseResult<Result>(output) };
  }

  /** Cancels the latest. Returns false if none was left to cancel. */
  cancel(): boolean {
    const job = this.running.findLast(({ cancelling }) => !cancelling.signal.aborted);
    job?.cancelling.abort();
    return job !== undefined;
  }

  /** Resolves once each has backed out. */
  async cancelAll(): Promise<void> {
    for (const { cancelling } of this.running) cancelling.abort();
    while (this.running.length > 0) await sleep(POLL_MS);
  }
}

function parseResult<Result>(output: string): Result | undefined {
  try {
    return JSON.parse(output);
  } catch {
    return undefined;
  }
}
