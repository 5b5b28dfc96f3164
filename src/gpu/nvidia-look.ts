// A look at NVIDIA's GPUs that lets a laptop's sleep. It runs in the GPU reader.
import { type Card, isAsleep, sleepsAtTimes } from './cards.ts';
import { Nvml, NvmlError } from './nvml.ts';
import { type Gpu, type GpuProcess, type GpuReading, type GpuRequest, SLEEPER_REST_MS } from './reading.ts';

const FAILURE_REST_MS = 10_000;
/** The driver keeps its samples of work for only some seconds, so a longer gap between looks could hide some. */
const LONGEST_GAP_MS = 10_000;

type Identity = Pick<Gpu, 'name' | 'uuid'>;

interface WorkLog {
  readonly sinceMs: number;
  readonly askedAtMs: number;
  readonly workedAt: ReadonlyMap<number, number>;
}

function explain(error: unknown): string {
  if (error instanceof NvmlError) return error.message;
  return `libnvidia-ml.so.1 can't be loaded (${error instanceof Error ? error.message : error})`;
}

export class NvidiaLook {
  private nvml: Nvml | undefined;
  private readonly identities = new Map<number, Identity>();
  private readonly workLogs = new Map<number, WorkLog>();
  private last: GpuReading | undefined;
  private restsUntil = 0;

  read(cards: readonly Card[], request: GpuRequest): GpuReading {
    // NVML opens all of them at once.
    if (cards.some(isAsleep)) {
      this.close();
      this.restsUntil = 0;
      const gpus = cards.map((card): Gpu => {
        return { vendor: 'NVIDIA', name: 'NVIDIA', unread: isAsleep(card) ? 'asleep' : 'resting', processes: [] };
      });
      return { gpus, takenAtMs: Date.now() };
    }
    if (this.last && performance.now() < this.restsUntil) return this.last;
    this.last = this.ask(request);
    const isKeptAwake = this.last.gpus.every(({ processes }) => processes.some(({ isCuda }) => isCuda));
    if (this.last.gpus.length === 0) this.rest(FAILURE_REST_MS);
    else if (!isKeptAwake && cards.some(sleepsAtTimes)) this.rest(SLEEPER_REST_MS);
    return this.last;
  }

  private rest(ms: number): void {
    this.close();
    this.restsUntil = performance.now() + ms;
  }

  private close(): void {
    this.nvml?.close();
    this.nvml = undefined;
    this.identities.clear();
    this.workLogs.clear();
  }

  private ask(request: GpuRequest): GpuReading {
    const takenAtMs = Date.now();
    let problem: string | undefined;
    try {
      this.nvml ??= new Nvml();
      const { nvml } = this;
      const gpus = nvml.devices().map((device): Gpu => {
        try {
          return this.askDevice(nvml, device, request);
        } catch (error) {
          problem = `GPU ${device}: ${explain(error)}`;
          return { vendor: 'NVIDIA', name: 'NVIDIA', ...this.identities.get(device), unread: 'failed', processes: [] };
        }
      });
      return { gpus, nvidiaDriver: nvml.driverVersion(), problem, takenAtMs };
    } catch (error) {
      return { gpus: [], problem: explain(error), takenAtMs };
    }
  }

  private askDevice(nvml: Nvml, device: number, { tracksWork }: GpuRequest): Gpu {
    const identity = this.identities.get(device) ?? { name: nvml.name(device), uuid: nvml.uuid(device) };
    this.identities.set(device, identity);
    const memory = nvml.memory(device);
    const served = nvml.processes(device, 'MPSCompute');
    const work = tracksWork ? this.logWork(nvml, device) : undefined;
    const processes = new Map<number, GpuProcess>();
    for (const one of nvml.processes(device, 'Graphics')) processes.set(one.pid, { ...one, isGraphics: true });
    for (const one of [...served, ...nvml.processes(device, 'Compute')])
      processes.set(one.pid, { ...processes.get(one.pid), ...one, isCuda: true });
    return {
      vendor: 'NVIDIA',
      ...identity,
      totalBytes: memory?.totalBytes,
      usedBytes: memory && memory.totalBytes - memory.freeBytes,
      hasMig: nvml.hasMig(device),
      hasMps: served.length > 0,
      tracksWorkSinceMs: work?.sinceMs,
      processes: [...processes.values()].map((one) => ({ ...one, workedAtMs: work?.workedAt.get(one.pid) })),
    };
  }

  private logWork(nvml: Nvml, device: number): WorkLog | undefined {
    const askedAtMs = Date.now();
    const known = this.workLogs.get(device);
    this.workLogs.delete(device);
    const gapMs = askedAtMs - (known?.askedAtMs ?? 0);
    const before = gapMs >= 0 && gapMs <= LONGEST_GAP_MS ? known : undefined;
    // A sample may be published after the time that it bears, so the spans overlap.
    const samples = nvml.work(device, askedAtMs - 2 * LONGEST_GAP_MS);
    if (!samples) return undefined;
    const workedAt = new Map(before?.workedAt);
    for (const { pid, atMs } of samples) workedAt.set(pid, Math.max(atMs, workedAt.get(pid) ?? 0));
    const log = { sinceMs: before?.sinceMs ?? askedAtMs, askedAtMs, workedAt };
    this.workLogs.set(device, log);
    return log;
  }
}
