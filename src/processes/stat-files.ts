import { closeSync, openSync, readSync } from 'node:fs';
import { isDenied, isGone, readText } from '../proc/read.ts';

const READ_BYTES = 4096;

export function descriptorBudget(): number {
  const limit = /^Max open files +(\d+)/m.exec(readText('/proc/self/limits') ?? '')?.[1];
  return Math.min(16_384, Math.floor(Number(limit ?? 0) * 0.75) - 64);
}

/**
 * Reads /proc/PID/stat, or another small file of a process, again and again. Opening the file costs more than reading it, so it stays open as
 * far as the budget of descriptors allows. An open file belongs to its process, not to the PID: it fails once that has
 * ended.
 */
export class StatFiles {
  private readonly open = new Map<number, number>();
  private readonly buffer = Buffer.allocUnsafeSlow(READ_BYTES);

  constructor(
    private readonly budget = descriptorBudget(),
    private readonly pathOf = (pid: number): string => `/proc/${pid}/stat`,
  ) {}

  /** As Latin-1, which is the cheapest to make and to compare. */
  read(pid: number): string | undefined {
    const kept = this.open.get(pid);
    try {
      if (kept !== undefined) return this.readFrom(kept);
      const fd = openSync(this.pathOf(pid), 'r');
      this.open.set(pid, fd);
      const text = this.readFrom(fd);
      if (this.open.size > this.budget) this.close(pid);
      return text;
    } catch (error) {
      this.close(pid);
      if (!isGone(error) && !isDenied(error)) throw error;
      return kept === undefined ? undefined : this.read(pid);
    }
  }

  close(pid: number): void {
    const fd = this.open.get(pid);
    if (fd !== undefined) closeSync(fd);
    this.open.delete(pid);
  }

  private readFrom(fd: number): string {
    return this.buffer.toString('latin1', 0, readSync(fd, this.buffer, 0, READ_BYTES, 0));
  }
}
