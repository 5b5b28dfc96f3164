// Tells each GPU job what the driver says of it. The work goes by the GPUs' processes, so other jobs cost nothing.
import { hasGpuDevice, listDriverThreads } from '../engine/gpu/traces.ts';
import { GPU_PATIENCE_MS, GpuReader } from '../gpu/reader.ts';
import type { Gpu, GpuProcess, GpuReading } from '../gpu/reading.ts';
import { findLiveThread } from '../proc/stat.ts';
import { sum } from '../text/figures.ts';
import { parseSize } from '../text/sizes.ts';
import { CUT_SHORT, describeGpuLack, neededOnGpu } from './policy/gpu.ts';
import type { Job } from './policy/job.ts';
import type { GpuRoom, JobGpu } from './policy/job-gpu.ts';
import type { Settings } from './settings.ts';
import type { Tracker } from './tracker.ts';

const READ_MS = 500;
const CLOCK_GRAIN_MS = 2;

export interface GpuFigures {
  readonly rooms: readonly GpuRoom[];
  readonly freedBytes: number;
  /** Those that are needed, and have no room. */
  readonly waitingJobs: number;
}

type Listing = { readonly gpu: Gpu; readonly process: GpuProcess };

function hasCudaContext(pid: number): boolean {
  try {
    return listDriverThreads(pid).length > 0 && hasGpuDevice(findLiveThread(pid) ?? pid);
  } catch {
    // Its dump will say why it is out of reach.
    return false;
  }
}

function listCudaProcesses(reading: GpuReading | undefined): Map<number, Listing> {
  const all = reading?.gpus.flatMap((gpu) => gpu.processes.map((process) => ({ gpu, process }))) ?? [];
  return new Map(all.filter(({ process }) => process.isCuda).map((one) => [one.process.pid, one]));
}

const isNeeded = (job: Job): boolean => job.phase === 'dumped' && job.wakeRequest !== undefined && !job.isStopped;

export class GpuJobs implements Disposable {
  rooms: readonly GpuRoom[] = [];
  /** Why a GPU could not be read. */
  problem?: string;
  private reader?: GpuReader;
  /** The job of each process with a CUDA context. */
  private readonly known = new Set<Job>();
  private askedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: Settings,
    private readonly tracker: Pick<Tracker, 'find'>,
  ) {}

  /** Undefined for a watcher that has nothing to do with GPUs. */
  get figures(): GpuFigures | undefined {
    if (!this.reader) return undefined;
    const away = this.jobs.filter((job) => !job.gpu?.isOnGpu);
    return {
      rooms: this.rooms,
      freedBytes: sum(away, ({ phase, gpu }) => (phase === 'dumped' ? (gpu?.bytes ?? 0) : 0)),
      waitingJobs: away.filter((job) => isNeeded(job) && describeGpuLack(job)).length,
    };
  }

  /** At every look. It never waits for the driver. */
  update(now: number): void {
    const isAllowed = this.settings.selection.rules.some(({ takesGpu }) => takesGpu);
    if (!isAllowed && this.known.size === 0) {
      this[Symbol.dispose]();
      return;
    }
    this.reader ??= new GpuReader({ tracksWork: true });
    if (now - this.askedAt >= READ_MS) {
      this.askedAt = now;
      void this.reader.read(0);
    }
    const { latest } = this.reader;
    const isAwaited = latest?.gpus.length === 0 && latest.problem === undefined && latest.nvidiaDriver === undefined;
    const reading = latest && Math.abs(Date.now() - latest.takenAtMs) <= GPU_PATIENCE_MS ? latest : undefined;
    this.problem = latest ? latest.problem : 'no GPU is in sight';
    const listed = listCudaProcesses(reading);
    this.findMembers(listed, now);
    const isCurrent = this.isCurrent(reading);
    this.rooms = this.measure(reading, isCurrent);
    for (const member of this.known) {
      const job = this.jobOf(member) ?? member;
      const isPretended = this.settings.isDryRun && job.phase === 'dumped';
      const listing = isPretended ? undefined : listed.get(member.target.pid);
      member.gpu = { ...this.describe(member, job, listing, now), isAwaited };
      job.gpu = member.gpu;
      if (job.phase === 'running' && member.gpu.workedAt !== undefined) member.noteWork(member.gpu.workedAt);
      if (job.phase === 'dumped' && isCurrent && member.gpu.isOnGpu) job.wakeRequest ??= CUT_SHORT;
    }
  }

  /** For a caller that can wait: gets a reading that was asked for after this call. */
  async refresh(): Promise<void> {
    this.update(performance.now());
    for (let round = 0; round < 2; round++) await this.reader?.read();
    this.update(performance.now());
  }

  /** For a job that another watcher dumped. */
  adopt(member: Job, gpu: JobGpu): void {
    member.gpu = gpu;
    this.known.add(member);
  }

  /** Before these jobs are dumped. Returns whether one is a GPU job that no reading has shown. */
  discover(victims: readonly Job[]): boolean {
    const found = victims
      .filter(({ rule, gpu }) => rule?.takesGpu && !gpu)
      .flatMap(({ members }) => members.filter(({ target }) => hasCudaContext(target.pid)));
    for (const member of found) this.known.add(member);
    return found.length > 0;
  }

  [Symbol.dispose](): void {
    this.reader?.[Symbol.dispose]();
    this.reader = undefined;
    this.rooms = [];
    this.problem = undefined;
  }

  private get jobs(): Job[] {
    return [...new Set([...this.known].flatMap((member) => this.jobOf(member) ?? []))];
  }

  private jobOf(member: Job): Job | undefined {
    const job = this.tracker.find(member.target.pid);
    return job?.members.includes(member) ? job : undefined;
  }

  private findMembers(listed: ReadonlyMap<number, Listing>, now: number): void {
    for (const member of this.known) {
      const [job, { pid }] = [this.jobOf(member), member.target];
      if (job && (job.phase !== 'running' || (job.rule?.takesGpu && (listed.has(pid) || hasCudaContext(pid)))))
        continue;
      this.known.delete(member);
      member.gpu = undefined;
      if (job) job.gpu = undefined;
    }
    for (const pid of listed.keys()) {
      const job = this.tracker.find(pid);
      const member = job?.members.find(({ target }) => target.pid === pid);
      if (!member || this.known.has(member) || job?.phase !== 'running' || !job.rule?.takesGpu) continue;
      this.known.add(member);
      // Its input and output may not have been watched so far.
      member.noteWork(now);
    }
  }

  /** A whole dump may pass between two looks, so it goes by when each job entered its phase. */
  private isCurrent(reading: GpuReading | undefined): boolean {
    if (!reading) return false;
    const takenAt = performance.now() - (Date.now() - reading.takenAtMs) - CLOCK_GRAIN_MS;
    return this.jobs.every(
      ({ phase, phaseSince }) => (phase === 'running' || phase === 'dumped') && phaseSince < takenAt,
    );
  }

  private measure(reading: GpuReading | undefined, isCurrent: boolean): GpuRoom[] {
    const { jobs } = this;
    return (reading?.gpus ?? []).flatMap(({ vendor, uuid: device, totalBytes, usedBytes }, index) => {
      if (vendor !== 'NVIDIA' || !device || totalBytes === undefined || usedBytes === undefined) return [];
      const away = jobs.filter(({ phase, gpu }) => phase === 'dumped' && gpu?.device === device);
      const pretendedBytes = this.settings.isDryRun ? sum(away, ({ gpu }) => gpu?.bytes ?? 0) : 0;
      const freeBytes = totalBytes - usedBytes + pretendedBytes;
      const keptBytes = parseSize(this.settings.limits.minGpuAvailable ?? '0', totalBytes);
      const wantedBytes = sum(away.filter(isNeeded), ({ gpu }) => (gpu ? neededOnGpu(gpu) : 0));
      const isShort = keptBytes > 0 && freeBytes < keptBytes + wantedBytes;
      return { name: `GPU ${index}`, index, device, totalBytes, freeBytes, isShort, isCurrent };
    });
  }

  private describe({ gpu: before }: Job, { phase }: Job, listing: Listing | undefined, now: number): JobGpu {
    const device = listing?.gpu.uuid ?? before?.device;
    const room = this.rooms.find((one) => one.device === device);
    const { bytes: listedBytes, workedAtMs = 0 } = listing?.process ?? {};
    // The figure falls during a dump, and rises during a restore.
    const bytes = (phase === 'running' ? listedBytes : undefined) ?? before?.bytes ?? 0;
    const sinceMs = listing?.gpu.tracksWorkSinceMs;
    const workedAt = sinceMs === undefined ? undefined : now - Math.max(0, Date.now() - Math.max(sinceMs, workedAtMs));
    return { bytes, device, room, isOnGpu: !!listedBytes, workedAt };
  }
}
