import { parseStat } from '../proc/stat.ts';
import { parseStatus, readStatus, type Status } from '../proc/status.ts';
import { Process } from './process.ts';
import { descriptorBudget, StatFiles } from './stat-files.ts';

const MOST_STATUS_FILES = 128;
const NOT_ASCII = /[\x80-\xff]/;

interface Entry {
  readonly process: Process;
  text: string;
  hasStatusOpen: boolean;
}

/** Keeps processes up to date. A sample reads one file, and more only where that has changed. */
export class Sampler {
  private readonly entries = new Map<number, Entry>();
  private readonly stats: StatFiles;
  /** Open only while their processes keep changing. */
  private readonly statuses: StatFiles;

  /** `budget` is how many files it may keep open. */
  constructor(budget = descriptorBudget()) {
    const forStatuses = Math.min(MOST_STATUS_FILES, budget >> 3);
    this.stats = new StatFiles(budget - forStatuses);
    this.statuses = new StatFiles(forStatuses, (pid) => `/proc/${pid}/status`);
  }

  /** How many processes it knows. */
  get size(): number {
    return this.entries.size;
  }

  /** As it was last sampled. */
  find(pid: number): Process | undefined {
    return this.entries.get(pid)?.process;
  }

  /** The text of a known process's status, through a file that stays open. A long list of groups can cut it short. */
  readStatusText(pid: number): string | undefined {
    const entry = this.entries.get(pid);
    if (!entry) return undefined;
    entry.hasStatusOpen = true;
    const text = this.statuses.read(pid);
    return text?.includes('\nCapBnd:') ? text : undefined;
  }

  /**
   * The same object for as long as the PID is the same process. Undefined for one that is gone, and for a thread.
   * A `statusText` saves a read. It is older than the stat, so the caller must bring another once the process has run.
   */
  sample(pid: number, now: number, statusText?: string): Process | undefined {
    const text = this.stats.read(pid);
    const known = this.entries.get(pid);
    if (known && known.text === text) return this.keep(known, now, statusText);
    const process = text === undefined ? undefined : this.takeChange(known, text, now, statusText);
    if (!process) this.forget(pid);
    return process;
  }

  /** For one that will not be sampled again soon. */
  closeFile(pid: number): void {
    this.stats.close(pid);
    this.statuses.close(pid);
  }

  forget(pid: number): void {
    this.entries.delete(pid);
    this.closeFile(pid);
  }

  private keep(entry: Entry, now: number, statusText: string | undefined): Process {
    if (statusText !== undefined) {
      entry.process.keep(now, () => parseStatus(statusText));
      return entry.process;
    }
    if (entry.hasStatusOpen) this.statuses.close(entry.process.pid);
    entry.hasStatusOpen = false;
    entry.process.keep(now);
    return entry.process;
  }

  private takeChange(
    known: Entry | undefined,
    text: string,
    now: number,
    statusText: string | undefined,
  ): Process | undefined {
    const stat = parseStat(NOT_ASCII.test(text) ? Buffer.from(text, 'latin1').toString() : text);
    if (!stat) return undefined;
    const isKnown = known?.process.startTicks === stat.startTicks;
    const entry = isKnown ? known : { process: new Process(stat, now), text, hasStatusOpen: false };
    entry.text = text;
    entry.process.update(stat, now, isKnown ? () => this.readOpenStatus(stat.pid, statusText) : readStatus);
    this.entries.set(stat.pid, entry);
    return entry.process.isThread ? undefined : entry.process;
  }

  private readOpenStatus(pid: number, text = this.readStatusText(pid)): Status | undefined {
    return text === undefined ? readStatus(pid) : parseStatus(text);
  }
}
