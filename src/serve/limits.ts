// What one user may take of the service. Each has limits of their own, so nobody waits for another.
import { Failure } from '../errors.ts';
import { nowMs } from '../sys/clock.ts';
import { count } from '../text/figures.ts';

export const MAX_CONNECTIONS = 32;
const MINUTE_MS = 60_000;
/** So many times the rate of dumps. */
const OTHER_RATE = 10;

/** Requests of one sort: so many a minute, and so many at once. The rest wait their turn. */
class Lane {
  private tokens: number;
  private filledAt = nowMs();
  private running = 0;
  private readonly waiting: Array<() => void> = [];

  constructor(
    private readonly what: string,
    private readonly perMinute: number,
    private readonly atOnce: number,
  ) {
    this.tokens = perMinute;
  }

  async run(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    this.takeToken();
    if (this.running < this.atOnce) this.running++;
    else await this.awaitTurn(signal);
    try {
      await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }

  private takeToken(): void {
    const now = nowMs();
    this.tokens = Math.min(this.perMinute, this.tokens + ((now - this.filledAt) * this.perMinute) / MINUTE_MS);
    this.filledAt = now;
    if (this.tokens < 1) {
      const seconds = Math.ceil(((1 - this.tokens) * MINUTE_MS) / this.perMinute / 1000);
      const cause = `the service takes at most ${count(this.perMinute, this.what)} a minute from one user`;
      throw new Failure('refused', cause, `Try again in ${seconds} s.`);
    }
    this.tokens--;
  }

  private awaitTurn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        if (!this.waiting.includes(resolve)) return;
        this.waiting.splice(this.waiting.indexOf(resolve), 1);
        reject(new Failure('cancelled', 'cancelled'));
      };
      this.waiting.push(resolve);
      signal.addEventListener('abort', leave, { once: true });
    });
  }
}

export class UserLimits {
  /** A request counts until its work has ended, even if its client has hung up. */
  connections = 0;
  /** One at a time, so that each is measured against a share that has all the others in it. */
  private readonly dumps: Lane;
  /** Apart from the rest, so that no flood of those keeps a job from coming back. */
  private readonly restores: Lane;
  private readonly questions: Lane;

  constructor(dumpsPerMinute: number) {
    this.dumps = new Lane('dump', dumpsPerMinute, 1);
    this.restores = new Lane('restore', OTHER_RATE * dumpsPerMinute, 4);
    this.questions = new Lane('question', OTHER_RATE * dumpsPerMinute, 2);
  }

  laneOf(kind: string): Lane {
    if (kind === 'restore' || kind === 'restorable') return this.restores;
    return kind === 'dump' ? this.dumps : this.questions;
  }
}
