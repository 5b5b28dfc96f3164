import { parseStat } from '../proc/stat.ts';
import { Process } from './process.ts';
import { StatFiles } from './stat-files.ts';

interface Entry {
  readonly process: Process;
  text: string;
}

/** Keeps processes up to date. A sample reads one file, and more only where that has changed. */
export class Sampler {
  private readonly entries = new Map<number, Entry>();
  private readonly files = new StatFiles();

  /** As it was last sampled. */
  find(pid: number): Process | undefined {
    return this.entries.get(pid)?.process;
  }

  /** The same object for as long as the PID is the same process. Undefined for one that is gone, and for a thread. */
  sample(pid: number, now: number): Process | undefined {
    const text = this.files.read(pid);
    const known = this.entries.get(pid);
    if (known && known.text === text) {
      known.process.keep(now);
      return known.process;
    }
    const process = text === undefined ? undefined : this.takeChange(known, text, now);
    if (!process) this.forget(pid);
    return process;
  }

  /** For one that will not be sampled again soon. */
  closeFile(pid: number): void {
    this.files.close(pid);
  }

  forget(pid: number): void {
    this.entries.delete(pid);
    this.files.close(pid);
  }

  private takeChange(known: Entry | undefined, text: string, now: number): Process | undefined {
    const stat = parseStat(Buffer.from(text, 'latin1').toString());
    if (!stat) return undefined;
    const entry = known?.process.startTicks === stat.startTicks ? known : { process: new Process(stat, now), text };
    entry.text = text;
    entry.process.update(stat, now);
    this.entries.set(stat.pid, entry);
    return entry.process.isThread ? undefined : entry.process;
  }
}
