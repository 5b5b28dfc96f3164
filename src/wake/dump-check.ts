import { readMark } from '../engine/mark.ts';
import type { ProcessId } from '../proc/target.ts';

/** Whether a process still waits in one dump. Its mark is read only when its size changes, as a restore makes it. */
export class DumpCheck {
  private markedRssBytes?: number;

  constructor(private readonly process: ProcessId) {}

  /** False once it has ended or been restored, even if someone has dumped it again. */
  holds(id: string | undefined, rssBytes: number): boolean {
    if (this.markedRssBytes === rssBytes) return true;
    const mark = readMark(this.process);
    if (!mark || (mark !== 'unknown' && mark.id !== id)) return false;
    this.markedRssBytes = rssBytes;
    return true;
  }
}
