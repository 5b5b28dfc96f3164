// What the watchers say of their jobs. The screen never waits for one, and shows its last answer.
import { askWatchers } from '../watch/status/ask.ts';
import type { WatcherReport } from '../watch/status/report.ts';

/** A watcher answers each user only so often, and a user may have several screens. */
const LEAST_GAP_MS = 1000;

export class WatcherReports {
  reports: readonly WatcherReport[] = [];
  private askAt = 0;

  refresh(): void {
    if (performance.now() < this.askAt) return;
    this.askAt = Number.POSITIVE_INFINITY;
    void askWatchers({ ask: 'status' }, { inBackground: true })
      .then(({ reports }) => {
        this.reports = reports;
      })
      // The list of dumps says what is wrong with the store.
      .catch(() => {})
      .finally(() => {
        this.askAt = performance.now() + LEAST_GAP_MS;
      });
  }
}
