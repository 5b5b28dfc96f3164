// What `--idle-for` must know of a job beyond its CPU time: its input and output, and when its waits end.
import { ProcessMemory } from '../../engine/memory.ts';
import { explainDenial } from '../../engine/rights.ts';
import { toFailure } from '../../errors.ts';
import { field, isDenied, isGone, readText } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { readCpuTimeMs } from '../../wake/clocks.ts';
import { Deadlines, type Outlook } from '../../wake/deadlines.ts';
import { Descriptors } from '../../wake/descriptors.ts';
import type { Job } from '../policy/job.ts';
import { SocketTraffic } from './socket-traffic.ts';

/** An inspection reads every descriptor and thread, so there are this many in the idle time, and one before a dump. */
const INSPECTIONS = 16;
/** And the next waits this many times as long as the last kept the CPU. */
const REST_FACTOR = 200;

export class IdleCheck implements Disposable {
  /** Why the job can't be dumped however idle it is, if the user should know. */
  obstacle?: string;
  private readonly traffic = new SocketTraffic();
  private readonly deadlines: Deadlines;
  private outlook?: Outlook;
  private written?: string;
  private inspectAt = 0;
  private cpuMs?: number;
  private inspectedCpuMs?: number;

  constructor(
    private readonly job: Job,
    private readonly idleForMs: number,
  ) {
    this.deadlines = new Deadlines(job.target.pid, idleForMs);
  }

  /** At every look. While the process doesn't run, it costs two system calls. */
  update(now: number): void {
    const { job } = this;
    if (job.phase === 'dumped') this.deadlines.noteDumped(now);
    if (job.phase !== 'running' || job.isStopped) return;
    const cpuMs = readCpuTimeMs(job.target.pid);
    const hasWritten = cpuMs !== this.cpuMs && this.hasWritten();
    this.cpuMs = cpuMs;
    if (this.traffic.takeEvent() || hasWritten) job.noteWork(now);
    if (cpuMs === this.inspectedCpuMs && this.outlook?.isComplete) this.deadlines.noteUnchanged(now);
    else if (now >= this.inspectAt) this.inspect(now);
  }

  /** Before a dump: makes sure that nothing has changed since the last inspection. */
  confirm(now: number): void {
    if (this.cpuMs !== this.inspectedCpuMs) this.inspect(now);
  }

  /** When the dump has started up: whether a wait has begun meanwhile that it would make late. */
  hasNewWait(): boolean {
    const plannedAt = this.job.deadline;
    this.inspect(performance.now());
    this.job.deadline = plannedAt;
    return this.outlook !== undefined && (this.outlook.endsAt < plannedAt || Boolean(this.outlook.restartingCall));
  }

  [Symbol.dispose](): void {
    this.traffic[Symbol.dispose]();
  }

  /** A server that answers a request now and then uses no CPU time to speak of. Reads would count its timers too. */
  private hasWritten(): boolean {
    const before = this.written;
    this.written = field(readText(`/proc/${this.job.target.pid}/io`) ?? '', 'wchar');
    return before !== undefined && this.written !== before;
  }

  private inspect(now: number): void {
    const usage = process.cpuUsage();
    this.inspectedCpuMs = this.cpuMs;
    this.outlook = undefined;
    this.obstacle = undefined;
    try {
      this.outlook = this.readProcess(now);
    } catch (error) {
      if (!isGone(error)) this.obstacle = (isDenied(error) ? explainDenial(this.job.target) : toFailure(error)).message;
    }
    const { endsAt = now, restartingCall, isComplete } = this.outlook ?? {};
    if (restartingCall) this.obstacle = `a dump would make the timeout of its ${restartingCall} start again`;
    this.job.deadline = isComplete && !restartingCall ? endsAt : now;
    const { user, system } = process.cpuUsage(usage);
    this.inspectAt = now + Math.max(this.idleForMs / INSPECTIONS, (REST_FACTOR * (user + system)) / 1000);
  }

  private readProcess(now: number): Outlook {
    const { pid } = this.job.target;
    const tid = findLiveThread(pid) ?? pid;
    using memory = new ProcessMemory(tid);
    using descriptors = new Descriptors(pid, tid);
    const hasTraffic = this.traffic.compare(descriptors);
    const outlook = this.deadlines.look({ memory, descriptors }, now);
    if (hasTraffic || outlook.hasShortened) this.job.noteWork(now);
    return outlook;
  }
}
