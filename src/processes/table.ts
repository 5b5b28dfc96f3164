import { setImmediate as yieldToKeys } from 'node:timers/promises';
import { listPids } from '../proc/read.ts';
import { parseStat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { Process } from './process.ts';
import { StatFiles } from './stat-files.ts';

const BUSY_LIMIT_MS = 12;

interface Entry {
  readonly process: Process;
  text: string;
  seenAt: number;
}

/** Every process, or those of `-p`. A refresh reads one file a process, and more only where that has changed. */
export class ProcessTable {
  processes: Process[] = [];
  /** Of all that it has ever seen. */
  highestPid = 0;
  private readonly entries = new Map<number, Entry>();
  private readonly files = new StatFiles();

  constructor(private readonly only?: readonly number[]) {}

  find(pid: number): Process | undefined {
    return this.entries.get(pid)?.process;
  }

  async refresh(): Promise<void> {
    const now = performance.now();
    let busySince = now;
    for (const [index, pid] of (this.only ?? listPids()).entries()) {
      this.sample(pid, now);
      if (index % 64 !== 63 || performance.now() - busySince < BUSY_LIMIT_MS) continue;
      await yieldToKeys();
      busySince = performance.now();
    }
    const processes: Process[] = [];
    for (const { process, seenAt } of this.entries.values()) {
      if (seenAt === now) processes.push(process);
      else this.forget(process.pid);
    }
    this.processes = processes;
  }

  private sample(pid: number, now: number): void {
    const text = this.files.read(pid);
    if (text === undefined) return;
    let entry = this.entries.get(pid);
    if (entry?.text === text) entry.process.cpuPercent = 0;
    else entry = this.takeChange(entry, text, now);
    if (!entry) return;
    entry.seenAt = now;
    entry.process.record(now);
  }

  private takeChange(known: Entry | undefined, text: string, now: number): Entry | undefined {
    const stat = parseStat(Buffer.from(text, 'latin1').toString());
    if (!stat) return undefined;
    const isSame = known?.process.startTicks === stat.startTicks;
    // /proc answers for a thread's id too.
    if (!isSame && this.only && readStatus(stat.pid)?.tgid !== stat.pid) return undefined;
    const entry = isSame ? known : { process: new Process(stat, now), text, seenAt: now };
    entry.text = text;
    entry.process.update(stat, now, now - entry.seenAt);
    this.entries.set(stat.pid, entry);
    this.highestPid = Math.max(this.highestPid, stat.pid);
    return entry;
  }

  private forget(pid: number): void {
    this.entries.delete(pid);
    this.files.close(pid);
  }
}
