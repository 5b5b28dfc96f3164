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
    this.statuses = new StatFiles(forStatuses, 'status');
  }

  /** How many processes it knows. */
  get size(): number {
    return this.entries.size;
  }

  /** As it was last sampled. */
  find(pid: number): Process | undefined {
    return this.entries.get(pid)?.process;
  }

  /** The same object for as long as the PID is the same process. Undefined for one that is gone, and for a thread. */
  sample(pid: number, now: number): Process | undefined {
    const text = this.stats.read(pid);
    const known = this.entries.get(pid);
    if (known && known.text === text) return this.keep(known, now);
    const process = text === undefined ? undefined : this.takeChange(known, text, now);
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

  private keep(entry: Entry, now: number): Process {
    if (entry.hasStatusOpen) this.statuses.close(entry.process.pid);
    entry.hasStatusOpen = false;
    entry.process.keep(now);
    return entry.process;
  }

  private takeChange(known: Entry | undefined, text: string, now: number): Process | undefined {
    const stat = parseStat(NOT_ASCII.test(text) ? Buffer.from(text, 'latin1').toString() : text);
    if (!stat) return undefined;
    const isKnown = known?.process.startTicks === stat.startTicks;
    const entry = isKnown ? known : { process: new Process(stat, now), text, hasStatusOpen: false };
    entry.text = text;
    entry.hasStatusOpen = isKnown;
    entry.process.update(stat, now, isKnown ? this.readOpenStatus : readStatus);
    this.entries.set(stat.pid, entry);
    return entry.process.isThread ? undefined : entry.process;
  }

  /** A long list of groups can make the file longer than one read. */
  private readonly readOpenStatus = (pid: number): Status | undefined => {
    const text = this.statuses.read(pid);
    return text?.includes('\nCapBnd:') ? parseStatus(text) : readStatus(pid);
  };
}
