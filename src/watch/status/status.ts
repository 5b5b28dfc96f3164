// How a watcher makes itself known: its socket, its log and its metrics. Whichever fails, the watcher goes on.
import { basename } from 'node:path';
import { toFailure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import type { Log } from '../executor.ts';
import type { Observer, WatcherView } from '../observer.ts';
import type { Job } from '../policy/job.ts';
import { Answers } from './answers.ts';
import { LogWriter } from './log-writer.ts';
import { Metrics } from './metrics.ts';
import { MetricsFile } from './metrics-file.ts';
import { ownPlace } from './places.ts';
import { QuestionServer } from './question-server.ts';

const REPEAT_WARNING_MS = 600_000;
/** How long a watcher that ends waits for its last writes. They go on without it. */
const PARTING_MS = 3000;

export class Status implements Observer, AsyncDisposable {
  private readonly logWriter = new LogWriter(ownPlace('log'), (reason) => this.warn(reason));
  private readonly warnedAt = new Map<string, number>();
  private readonly metrics = new Metrics();
  private view?: WatcherView;
  private metricsFile?: MetricsFile;
  private answers?: Answers;
  private server?: QuestionServer;
  private isWatching = true;

  constructor(private readonly log: Log) {}

  open(view: WatcherView): void {
    const answers = new Answers(view, this.log);
    [this.view, this.answers] = [view, answers];
    const place = ownPlace('sockets');
    // The event that starts the log comes first.
    const onError = (error: unknown): void =>
      queueMicrotask(() =>
        this.warn(`\`dumptop status\` can't reach this watcher: ${toFailure(error, place.path).message}`),
      );
    try {
      this.server = new QuestionServer(place, (question, uid) => answers.answer(question, uid), onError);
    } catch (error) {
      onError(error);
    }
  }

  see(jobs: readonly Job[], now: number): void {
    this.answers?.see(jobs, now);
    this.followMetricsFile();
    if (this.metricsFile) this.metrics.see(jobs, now);
  }

  add(event: WatchEvent): void {
    this.logWriter.add(event);
    this.metrics.add(event, performance.now());
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.isWatching = false;
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => {
      timer = setTimeout(resolve, PARTING_MS);
    });
    await Promise.race([Promise.all([this.server?.close(), this.logWriter.flush(), this.metricsFile?.close()]), late]);
    clearTimeout(timer);
  }

  /** The watcher's file may name another at any time. The old one is left saying that nothing is watched. */
  private followMetricsFile(): void {
    const { answers } = this;
    const path = this.view?.settings.metricsFile;
    if (!answers || path === this.metricsFile?.path) return;
    const old = this.metricsFile;
    this.metricsFile = undefined;
    void old?.close();
    if (path === undefined) return;
    const isInUse = (): boolean => this.isWatching && this.metricsFile?.path === path;
    const format = (): string =>
      this.metrics.format(basename(path, '.prom'), answers.totals(), isInUse(), this.view?.gpus.figures);
    this.metricsFile = new MetricsFile(path, format, (reason) => this.warn(reason));
  }

  /** A warning about the log goes in the log too, where it may fail again. Nothing follows the `stop` event. */
  private warn(reason: string): void {
    const now = performance.now();
    if (!this.isWatching || now - (this.warnedAt.get(reason) ?? -REPEAT_WARNING_MS) < REPEAT_WARNING_MS) return;
    for (const [old, at] of this.warnedAt) if (now - at >= REPEAT_WARNING_MS) this.warnedAt.delete(old);
    this.warnedAt.set(reason, now);
    this.log({ event: 'warning', reason, message: `Warning: ${reason}` });
  }
}
