import type { Progress } from '../operations/progress.ts';
import { nowMs } from '../sys/clock.ts';
import { toJson } from '../text/printable.ts';
import { describeProgress } from '../text/progress.ts';
import { formatBytes } from '../text/sizes.ts';
import { channel } from './channel.ts';
import { isTerminal, writeTo } from './stdio.ts';

export type ProgressStyle = 'auto' | 'json' | 'none';

const INTERVAL_MS = 100;
const BAR_CELLS = 20;
const CLEAR_LINE = '\r\x1b[K';

/** Shows progress on standard error: at each new phase and each segment freed, and at most ten times a second between. */
export class ProgressDisplay {
  private last?: Progress;
  private shownAt = 0;
  private copyStartedAt = 0;
  private isDrawn = false;

  constructor(private readonly style: ProgressStyle) {}

  show(progress: Progress): void {
    const now = nowMs();
    const isNewPhase = progress.phase !== this.last?.phase || progress.pid !== this.last.pid;
    const hasFreed = progress.freedBytes !== this.last?.freedBytes;
    if (!isNewPhase && !hasFreed && now - this.shownAt < INTERVAL_MS) return;
    if (isNewPhase && progress.doneBytes === 0) this.copyStartedAt = now;
    [this.last, this.shownAt] = [progress, now];
    const elapsedMs = Math.round(now - this.copyStartedAt);
    if (channel) channel.send({ type: 'progress', progress });
    else if (this.style === 'json') writeTo('stderr', `${toJson({ event: 'progress', ...progress, elapsedMs })}\n`);
    else if (this.style === 'auto' && isTerminal('stderr') && process.env.TERM !== 'dumb')
      this.draw(progress, elapsedMs);
  }

  clear(): void {
    if (this.isDrawn) writeTo('stderr', CLEAR_LINE);
    this.isDrawn = false;
  }

  private draw({ pid, phase, doneBytes, totalBytes, freedBytes }: Progress, elapsedMs: number): void {
    const bar = '#'.repeat(Math.round((BAR_CELLS * doneBytes) / (totalBytes || 1))).padEnd(BAR_CELLS, '.');
    const freed = freedBytes > 0 ? `freed ${formatBytes(freedBytes)}; ` : '';
    const line = `${pid} ${phase} [${bar}] ${freed}${describeProgress(doneBytes, totalBytes, elapsedMs)}`;
    writeTo('stderr', CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
    this.isDrawn = true;
  }
}
