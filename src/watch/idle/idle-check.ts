// What `--idle-for` must know of a process beyond its CPU time: its input and output, what it waits for, and until when.
import { ProcessMemory } from '../../engine/memory.ts';
import { explainDenial } from '../../engine/rights.ts';
import { toFailure } from '../../errors.ts';
import { readCpuTimeMs } from '../../operations/wake/clocks.ts';
import { Deadlines, type Outlook } from '../../operations/wake/deadlines.ts';
import { Descriptors } from '../../operations/wake/descriptors.ts';
import type { WakeRequest } from '../../operations/wake/triggers.ts';
import { readLockedPieces } from '../../proc/locked-files.ts';
import { field, isDenied, isGone, readText } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';
import { lazily } from '../../sys/libc.ts';
import { restAfter } from '../../sys/rest.ts';
import { sum } from '../../text/figures.ts';
import { Inquiry } from '../jupyter/inquiry.ts';
import type { Job } from '../policy/job.ts';
import { readLiveChildren } from './children.ts';
import { DriverPart } from './driver-part.ts';
import { findObstacle, WORKING } from './obstacles.ts';
import { Traffic } from './traffic.ts';

/** An inspection reads every descriptor and thread, so there are this many in the idle time, and more before a dump. */
const INSPECTIONS = 16;
/** And the next waits this many times as long as the last kept the CPU. */
const REST_FACTOR = 200;

function readSharedRanges(tid: number): Array<readonly [number, number]> {
  const lines = [...readLockedPieces(tid, 'maps')].join('').matchAll(/^([0-9a-f]+)-([0-9a-f]+) ...s/gm);
  return Array.from(lines, ([, start, end]) => [Number(`0x${start}`), Number(`0x${end}`)]);
}

export class IdleCheck implements Disposable {
  /** Why the job can't be dumped however quiet it is, if the user should know. */
  obstacle?: string;
  private readonly traffic = new Traffic();
  private readonly deadlines: Deadlines;
  private readonly inquiry: Inquiry;
  private outlook?: Outlook;
  private written?: number;
  private driver?: DriverPart;
  /** Those that it was waiting for, at the last inspection. One that ends may leave no signal behind. */
  private children?: string;
  private workingAt = Number.NEGATIVE_INFINITY;
  private inspectAt = 0;
  private cpuMs?: number;
  private inspectedCpuMs?: number;

  constructor(
    private readonly job: Job,
    readonly idleForMs: number,
  ) {
    this.deadlines = new Deadlines(job.target.pid, idleForMs);
    this.inquiry = new Inquiry(job.target, idleForMs);
  }

  /** Why it is not idle, if it is a Jupyter kernel. */
  get veto(): string | undefined {
    return this.inquiry.findVeto(this.outlook?.sleepers ?? []);
  }

  /** At every look. While the process doesn't run, it costs two system calls. */
  update(now: number): void {
    const { job } = this;
    if (job.phase === 'dumped') {
      this.deadlines.noteDumped(now);
      this.traffic[Symbol.dispose]();
      this.forgetInspection();
    }
    if (job.phase !== 'running') return;
    if (job.isStopped) {
      // Nothing would tell when it is continued, in a job that was dumped as idle.
      this.forgetInspection();
      this.obstacle = 'one of its processes is stopped';
      job.deadline = now;
      return;
    }
    const cpuMs = readCpuTimeMs(job.target.pid);
    const hasWritten = cpuMs !== this.cpuMs && this.hasWritten();
    this.cpuMs = cpuMs;
    if (this.traffic.takeEvent() || hasWritten) job.noteWork(now);
    const isUnchanged = cpuMs === this.inspectedCpuMs && this.outlook?.isComplete;
    if (isUnchanged) this.deadlines.noteUnchanged(now);
    // An obstacle can go away while the process sleeps.
    if ((!isUnchanged || this.obstacle) && now >= this.inspectAt && this.inspect(now)) job.noteWork(now);
    this.inquiry.forgetBefore(now - job.idleMs(now));
  }

  /** Before a dump: makes sure that nothing has changed since the last inspection, and asks a kernel's server. */
  confirm(now: number): void {
    if (this.cpuMs !== this.inspectedCpuMs && this.inspect(now)) this.job.noteWork(now);
    else if (!this.obstacle) this.inquiry.update(now);
    this.setDeadline(now);
  }

  /** When the dump has started up, and when it holds the process: why the dump must be called off, if it must. */
  judgeAgain(isHeld: boolean): WakeRequest | undefined {
    const plannedAt = this.job.deadline;
    const hasWorked = this.inspect(performance.now(), isHeld) || this.traffic.takeEvent() || this.hasWritten();
    const { outlook, obstacle } = this;
    if (hasWorked) return { cause: 'input', reason: 'it has had input or output meanwhile' };
    if (obstacle) return { cause: 'input', reason: obstacle };
    // It has ended, which is for the dump to find.
    if (!outlook) return undefined;
    if (!outlook.isComplete) return { cause: 'input', reason: 'it has begun to work' };
    this.inquiry.update(performance.now());
    if (this.veto) return { cause: 'input', reason: this.veto };
    if (outlook.endsAt < plannedAt) return { cause: 'deadline', reason: 'it has begun a wait that must end on time' };
    this.job.deadline = plannedAt;
    return undefined;
  }

  [Symbol.dispose](): void {
    this.traffic[Symbol.dispose]();
  }

  /** A deadline of now leaves no time for a dump. */
  private setDeadline(now: number): void {
    const { endsAt = now, isComplete } = this.outlook ?? {};
    this.job.deadline = isComplete && !this.obstacle && !this.veto ? endsAt : now;
  }

  private forgetInspection(): void {
    this.inspectedCpuMs = undefined;
    this.inspectAt = 0;
  }

  /** A server that answers a request now and then uses no CPU time to speak of. Reads would count its timers too. */
  private hasWritten(): boolean {
    const before = this.written;
    const read = (path: string): number =>
      Number(field(readText(`/proc/${this.job.target.pid}/${path}`) ?? '', 'wchar') ?? 0);
    this.written = read('io') - sum(this.driver?.tids ?? [], (tid) => read(`task/${tid}/io`));
    return before !== undefined && this.written !== before;
  }

  /** Returns whether it has found a sign of work since the last. */
  private inspect(now: number, isHeld = false): boolean {
    const usage = process.cpuUsage();
    let hasWorked = false;
    this.inspectedCpuMs = this.cpuMs;
    this.outlook = undefined;
    this.obstacle = undefined;
    try {
      hasWorked = this.readProcess(now, isHeld);
    } catch (error) {
      if (!isGone(error)) this.obstacle = (isDenied(error) ? explainDenial(this.job.target) : toFailure(error)).message;
    }
    // A step may be made of waits of several kinds, so one such sleep counts for the whole idle time.
    if (this.obstacle === WORKING) this.workingAt = now;
    if (now - this.workingAt < this.idleForMs) this.obstacle ??= WORKING;
    this.setDeadline(now);
    const { user, system } = process.cpuUsage(usage);
    const pace = { leastMs: this.idleForMs / INSPECTIONS, factor: REST_FACTOR };
    this.inspectAt = now + restAfter((user + system) / 1000, pace);
    return hasWorked;
  }

  private readProcess(now: number, isHeld: boolean): boolean {
    const { pid } = this.job.target;
    const tid = findLiveThread(pid) ?? pid;
    using memory = new ProcessMemory(tid);
    using descriptors = new Descriptors(pid, tid);
    const shared = lazily(() => readSharedRanges(tid));
    const isShared = (address: number): boolean => shared().some(([start, end]) => start <= address && address < end);
    const view = { memory, descriptors, isShared };
    this.driver = this.job.gpu && (this.driver ?? new DriverPart(pid));
    this.driver?.look(view);
    const hasTraffic = this.traffic.compare(descriptors, this.driver?.fds);
    // Read before its threads, so that a child which ends in between shows as a change.
    const children = this.children === undefined ? undefined : readLiveChildren(pid);
    const hasOtherChildren = children !== this.children;
    const outlook = this.deadlines.look(view, now, isHeld, this.driver?.tids);
    const awaitsChild = outlook.sleepers.some(({ awaited }) => awaited.kind === 'child');
    this.children = awaitsChild ? (children ?? readLiveChildren(pid)) : undefined;
    this.obstacle = findObstacle(pid, outlook, descriptors);
    this.outlook = outlook;
    return hasTraffic || hasOtherChildren || outlook.hasShortened;
  }
}
