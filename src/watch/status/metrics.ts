// A watcher's figures in Prometheus's text format. They name no user and no program, since anyone may read them.
import type { WatchEvent } from '../../operations/watch-events.ts';
import type { GpuFigures } from '../gpu-jobs.ts';
import type { Job } from '../policy/job.ts';
import { JOB_STATES, type Totals } from './report.ts';

const WAKE_BUCKETS_S = [0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];
/** The causes of a restore that someone is waiting for. */
const CALLS: ReadonlyArray<WatchEvent['cause']> = ['continued', 'input', 'signal', 'deadline', 'asked'];

type Sample = readonly [suffix: string, labels: string, value: number];

const escapeLabel = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');

export class Metrics {
  private readonly counts = { dumps: 0, restores: 0, freedBytes: 0, restoredBytes: 0 };
  private readonly failures = { dump: 0, restore: 0 };
  private readonly wakes = { buckets: WAKE_BUCKETS_S.map(() => 0), count: 0, seconds: 0 };
  /** By PID. */
  private readonly calledAt = new Map<number, number>();
  private readonly restoring = new Set<number>();

  /** At every look, so that the time to wake includes a wait for room. */
  see(jobs: readonly Job[], now: number): void {
    for (const { wakeRequest, isStopped, phase, target } of jobs) {
      if (phase === 'dumped' && wakeRequest && !isStopped) this.noteCall(target.pid, now);
      else if (phase !== 'restoring') this.calledAt.delete(target.pid);
    }
  }

  add({ event, pid = 0, cause, error, freedBytes = 0, restoredBytes }: WatchEvent, now: number): void {
    if (event === 'restore') {
      this.restoring.add(pid);
      if (CALLS.includes(cause)) this.noteCall(pid, now);
    } else if (event === 'dumped') {
      this.counts.dumps++;
      this.counts.freedBytes += freedBytes;
    } else if (event === 'failed') {
      const operation = this.restoring.delete(pid) ? 'restore' : 'dump';
      if (error?.kind !== 'cancelled') this.failures[operation]++;
    } else if (event === 'restored' || event === 'gone') {
      // A job that someone else has restored has no such figure.
      if (restoredBytes !== undefined) this.countRestore(restoredBytes, now - (this.calledAt.get(pid) ?? Number.NaN));
      this.calledAt.delete(pid);
      this.restoring.delete(pid);
    }
  }

  /** `watcher` tells the files of several apart, since node_exporter refuses a series that comes twice. */
  format(watcher: string, { jobs, freedBytes, storedBytes }: Totals, isWatching: boolean, gpus?: GpuFigures): string {
    const family = (name: string, type: string, help: string, samples: readonly Sample[]): string => {
      const own = `watcher="${escapeLabel(watcher)}"`;
      const lines = samples.map(([suffix, labels, value]) => `dumptop_${name}${suffix}{${own}${labels}} ${value}\n`);
      return `# HELP dumptop_${name} ${help}\n# TYPE dumptop_${name} ${type}\n${lines.join('')}`;
    };
    const { counts, failures, wakes } = this;
    const one = (value: number): Sample[] => [['', '', value]];
    const states = JOB_STATES.map((state): Sample => ['', `,state="${state}"`, jobs[state]]);
    const failed = Object.entries(failures).map(([name, value]): Sample => ['', `,operation="${name}"`, value]);
    const histogram: Sample[] = [
      ...WAKE_BUCKETS_S.map((bound, at): Sample => ['_bucket', `,le="${bound}"`, wakes.buckets[at] ?? 0]),
      ['_bucket', ',le="+Inf"', wakes.count],
      ['_sum', '', wakes.seconds],
      ['_count', '', wakes.count],
    ];
    const byGpu = (key: 'totalBytes' | 'freeBytes'): Sample[] =>
      gpus?.rooms.map((room) => ['', `,gpu="${room.index}"`, room[key]]) ?? [];
    const ofGpus = gpus && [
      family('gpu_total_bytes', 'gauge', 'Memory of each GPU.', byGpu('totalBytes')),
      family('gpu_available_bytes', 'gauge', 'Free memory of each GPU.', byGpu('freeBytes')),
      family('gpu_freed_bytes', 'gauge', 'GPU memory that the dumped jobs have given back.', one(gpus.freedBytes)),
      family('gpu_waiting_jobs', 'gauge', 'Jobs that are needed and have no room on their GPU.', one(gpus.waitingJobs)),
    ];
    return [
      family('watching', 'gauge', 'Whether the watcher runs; 0 once it was stopped.', one(Number(isWatching))),
      family('freed_bytes', 'gauge', 'Memory that the dumped jobs have given back.', one(freedBytes)),
      family('stored_bytes', 'gauge', 'Size of the images of the dumped jobs.', one(storedBytes)),
      family('jobs', 'gauge', 'Jobs that are large enough to dump, by state.', states),
      family('dumps_total', 'counter', 'Dumps made.', one(counts.dumps)),
      family('restores_total', 'counter', 'Restores made.', one(counts.restores)),
      family('dumped_bytes_total', 'counter', 'Memory freed by all dumps.', one(counts.freedBytes)),
      family('restored_bytes_total', 'counter', 'Memory put back by all restores.', one(counts.restoredBytes)),
      family('failures_total', 'counter', 'Dumps and restores that failed.', failed),
      family('wake_seconds', 'histogram', 'Time from noticing that a job is needed until it is back.', histogram),
      ...(ofGpus ?? []),
    ].join('');
  }

  private noteCall(pid: number, now: number): void {
    if (!this.calledAt.has(pid)) this.calledAt.set(pid, now);
  }

  /** `waitedMs` is NaN where nobody called for the job. */
  private countRestore(bytes: number, waitedMs: number): void {
    this.counts.restores++;
    this.counts.restoredBytes += bytes;
    if (Number.isNaN(waitedMs)) return;
    const { wakes } = this;
    wakes.count++;
    wakes.seconds += waitedMs / 1000;
    wakes.buckets = wakes.buckets.map((count, at) => count + Number(waitedMs / 1000 <= (WAKE_BUCKETS_S[at] ?? 0)));
  }
}
