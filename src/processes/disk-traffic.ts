import { field, readText } from '../proc/read.ts';

/** How fast one process reads from storage and writes to it. */
export class DiskTraffic {
  readBytesPerSecond = 0;
  writeBytesPerSecond = 0;
  /** This user may not look. */
  isHidden = false;
  private path = '';
  private at = 0;
  private readBytes = 0;
  private writeBytes = 0;

  get isBusy(): boolean {
    return this.readBytesPerSecond + this.writeBytesPerSecond > 0;
  }

  /** The file waits for a process that is stuck in exec, so `ExecCheck` must go first. */
  sample({ pid, threads }: { readonly pid: number; readonly threads: number }, hasRun: boolean, now: number): void {
    // A process's own file adds all that a child did at the moment that the child is reaped. A thread's file doesn't.
    const path = threads === 1 ? `/proc/${pid}/task/${pid}/io` : `/proc/${pid}/io`;
    const { readBytes, writeBytes } = this;
    const seconds = path === this.path ? (now - this.at) / 1000 : 0;
    if (hasRun || path !== this.path) {
      const text = readText(path);
      this.isHidden = text === undefined;
      this.readBytes = Number(field(text ?? '', 'read_bytes') ?? readBytes);
      this.writeBytes = Number(field(text ?? '', 'write_bytes') ?? writeBytes);
    }
    this.readBytesPerSecond = seconds > 0 ? (this.readBytes - readBytes) / seconds : 0;
    this.writeBytesPerSecond = seconds > 0 ? (this.writeBytes - writeBytes) / seconds : 0;
    this.path = this.isHidden ? '' : path;
    this.at = now;
  }

  /** Stands for the samples that were left out up to this time, in which the process did not run. */
  restUntil(at: number): void {
    this.at = at;
  }
}
