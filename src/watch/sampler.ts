import { field, readText } from '../proc/read.ts';
import { findLiveThread, readThreadStat, type Stat, TICK_MS } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { isStopped } from '../wake/signals.ts';
import type { Job, Sample } from './policy/job.ts';

/** Takes the samples of one job. */
export class Sampler {
  private written?: string;
  private last?: { readonly stat: Stat; readonly sample: Sample };

  constructor(
    private readonly job: Job,
    private readonly countsWrites: boolean,
  ) {}

  /** Undefined once the process has ended. */
  take(stat: Stat): Sample | undefined {
    const tid = stat.state === 'Z' ? findLiveThread(stat.pid) : stat.pid;
    if (tid === undefined) return undefined;
    const sample = this.isUnchanged(stat) ? this.last?.sample : this.read(stat, tid);
    if (!sample) return undefined;
    // On a crowded machine, a job that wants the CPU may get next to none.
    const isWaitingToRun = stat.state === 'R' && this.last?.stat.state === 'R';
    this.last = { stat, sample };
    return { ...sample, hasWorked: (this.countsWrites && this.hasWritten()) || isWaitingToRun };
  }

  /** Most processes sleep most of the time, and their status costs more to read than all else. */
  private isUnchanged({ state, rssPages, cpuTicks }: Stat): boolean {
    const before = this.last?.stat;
    const isAsleep = state === 'S' && before?.state === 'S';
    return isAsleep && before.rssPages === rssPages && before.cpuTicks === cpuTicks;
  }

  private read(stat: Stat, tid: number): Sample | undefined {
    const state = tid === stat.pid ? stat.state : readThreadStat(stat.pid, tid)?.state;
    const status = readStatus(tid);
    if (!status || !state) return undefined;
    // A stopped process is runnable for an instant when it is seized, and when it is let go.
    const isPassing = state === 'R' && this.job.phase !== 'running' && stat.cpuTicks === this.last?.stat.cpuTicks;
    return {
      rssBytes: status.rssBytes,
      ownBytes: status.anonBytes,
      cpuMs: stat.cpuTicks * TICK_MS,
      isStopped: (isPassing ? undefined : isStopped(state, status)) ?? this.job.isStopped,
      hasWorked: false,
    };
  }

  /** A server that answers a request now and then uses no CPU time to speak of. Reads would count its timers too. */
  private hasWritten(): boolean {
    const before = this.written;
    this.written = field(readText(`/proc/${this.job.target.pid}/io`) ?? '', 'wchar');
    return before !== undefined && this.written !== before;
  }
}
