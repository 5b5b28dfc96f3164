// How fast processes read from storage and write to it.
import { field } from '../proc/read.ts';
import { descriptorBudget, StatFiles } from './stat-files.ts';

const MOST_OPEN_FILES = 64;

export class DiskTraffic {
  readBytesPerSecond = 0;
  writeBytesPerSecond = 0;
  /** This user may not look. */
  isHidden = false;
  private at: number | undefined = undefined;
  private readBytes = 0;
  private writeBytes = 0;

  constructor(readonly isOfOneThread: boolean) {}

  get isBusy(): boolean {
    return this.readBytesPerSecond + this.writeBytesPerSecond > 0;
  }

  /** Takes the text of its `io` file, or an empty one if its figures can't have changed. */
  update(io: string, now: number): void {
    const { readBytes, writeBytes, at = now } = this;
    this.readBytes = Number(field(io, 'read_bytes') ?? readBytes);
    this.writeBytes = Number(field(io, 'write_bytes') ?? writeBytes);
    this.readBytesPerSecond = now > at ? (1000 * (this.readBytes - readBytes)) / (now - at) : 0;
    this.writeBytesPerSecond = now > at ? (1000 * (this.writeBytes - writeBytes)) / (now - at) : 0;
    this.at = now;
  }

  /** Stands for the samples that were left out up to this time, in which the process did not run. */
  restUntil(at: number): void {
    this.at = at;
  }
}

interface Subject {
  readonly pid: number;
  readonly threads: number;
  disk: DiskTraffic | undefined;
}

/** A process's file stays open while the process keeps running. */
export class DiskReader {
  private readonly budget = Math.min(MOST_OPEN_FILES, descriptorBudget() >> 4);
  private readonly ofProcesses = new StatFiles(this.budget, (pid) => `/proc/${pid}/io`);
  /** A process's own file adds all that a child did at the moment that the child is reaped. A thread's file doesn't. */
  private readonly ofThreads = new StatFiles(this.budget, (pid) => `/proc/${pid}/task/${pid}/io`);

  /** The file waits for a process that is stuck in exec, so `ExecCheck` must go first. */
  sample(process: Subject, mayHaveRun: boolean, now: number): void {
    const isOfOneThread = process.threads === 1;
    const known = process.disk?.isOfOneThread === isOfOneThread ? process.disk : undefined;
    if (!known || !mayHaveRun) this.closeFile(process.pid);
    const disk = known ?? new DiskTraffic(isOfOneThread);
    const isDue = !known || (mayHaveRun && !known.isHidden);
    const io = isDue ? (isOfOneThread ? this.ofThreads : this.ofProcesses).read(process.pid) : '';
    disk.isHidden ||= io === undefined;
    disk.update(io ?? '', now);
    process.disk = disk;
  }

  drop(process: Subject): void {
    process.disk = undefined;
    this.closeFile(process.pid);
  }

  closeFile(pid: number): void {
    this.ofProcesses.close(pid);
    this.ofThreads.close(pid);
  }
}
