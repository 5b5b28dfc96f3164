// One `--on-event` command: which event it runs for next, and for how long. The watcher waits for it only at its end.
import type { WatchEvent } from '../../operations/watch-events.ts';
import { formatDuration } from '../../text/durations.ts';
import { count } from '../../text/figures.ts';
import { Runner } from './runner.ts';

export const HOOK_LIMITS = {
  atOnce: 4,
  waiting: 1000,
  /** An event waits this long for the command of the one before, so quick commands run in order. */
  orderMs: 1000,
  runMs: 60_000,
  /** For the last events, once the watcher has stopped. */
  partingMs: 5000,
};

const REPEAT_WARNING_MS = 600_000;

export class Hook {
  private readonly runners: readonly Runner[];
  private readonly waiting: WatchEvent[] = [];
  private readonly warnedAt = new Map<string, number>();
  /** Set while the latest command holds up the next. */
  private turn: NodeJS.Timeout | undefined;
  private onIdle = (): void => {};

  constructor(
    command: string,
    private readonly onWarning: (reason: string) => void,
    private readonly limits = HOOK_LIMITS,
  ) {
    this.runners = Array.from({ length: limits.atOnce }, () => new Runner(command));
  }

  hasSession(session: number): boolean {
    return this.runners.some((runner) => runner.session === session);
  }

  add(event: WatchEvent): void {
    if (this.waiting.push(event) > this.limits.waiting) {
      this.waiting.shift();
      this.warn('is too slow, and misses the oldest events');
    }
    // The dump that an event announces starts first.
    setImmediate(() => this.startNext());
  }

  async close(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.onIdle = resolve;
      timer = setTimeout(resolve, this.limits.partingMs);
      this.startNext();
    });
    clearTimeout(timer);
    const missed = this.waiting.splice(0).length;
    const problem = `was killed as the watcher ended${missed > 0 ? `, and missed ${count(missed, 'event')}` : ''}`;
    if (missed > 0 || this.runners.some(({ isBusy }) => isBusy)) this.warn(problem);
    for (const runner of this.runners) {
      if (runner.isBusy) runner.kill(problem);
      else runner.close();
    }
  }

  private startNext(): void {
    const free = this.runners.filter(({ isBusy }) => !isBusy);
    // One that has a shell costs no fork.
    const runner = free.find(({ session }) => session !== undefined) ?? free[0];
    const event = runner && !this.turn ? this.waiting.shift() : undefined;
    if (runner && event) void this.run(runner, event);
    else if (free.length === this.runners.length && this.waiting.length === 0) this.onIdle();
  }

  private async run(runner: Runner, event: WatchEvent): Promise<void> {
    const { orderMs, runMs } = this.limits;
    const passTurn = (): void => {
      clearTimeout(turn);
      if (this.turn === turn) this.turn = undefined;
      this.startNext();
    };
    const turn = setTimeout(passTurn, orderMs);
    this.turn = turn;
    const limit = setTimeout(() => runner.kill(`was killed after ${formatDuration(runMs)}`), runMs);
    const problem = await runner.run(event);
    clearTimeout(limit);
    if (problem) this.warn(problem);
    passTurn();
  }

  private warn(problem: string): void {
    const now = performance.now();
    if (now - (this.warnedAt.get(problem) ?? Number.NEGATIVE_INFINITY) < REPEAT_WARNING_MS) return;
    this.warnedAt.set(problem, now);
    this.onWarning(`the --on-event command ${problem}`);
  }
}
