import { mem } from 'systeminformation/linux/mem';
import { type CpuTimes, readCpuTimes, readLoad } from '../proc/cpu-times.ts';
import { type MemoryRoom, readMachineRoom, readMemoryRoom } from '../proc/memory.ts';
import { type MemoryUse, readMemoryUse } from '../proc/memory-use.ts';
import { readWaitingPercent } from '../proc/pressure.ts';
import { bytesField, readText } from '../proc/read.ts';
import { type DiskRoom, readDiskRoom } from '../store/room.ts';
import { storePath } from '../store/store.ts';
import { forecast } from './forecast.ts';
import { type Moment, mergeMoments } from './moments.ts';
import { thin } from './thinning.ts';

const FORECAST_MOMENTS = 480;
const SURVEY_MS = 4000;

/** The memory and the CPUs of the machine, or the memory of the container, now and over the last day. */
export class Machine {
  room: MemoryRoom = readMemoryRoom();
  /** Undefined where /proc hides it. */
  use: MemoryUse | undefined;
  /** The part of what is available that holds cached files, ZFS's too. Unknown under a cgroup's limit. */
  cacheBytes = 0;
  /** How busy each core is, by its number. Empty where /proc hides it, and so is the load. */
  corePercents: ReadonlyMap<number, number> = new Map();
  load: readonly number[] = [];
  /** Pages a second to and from swap. */
  swapTraffic = 0;
  store: DiskRoom | undefined;
  runsOutInMs: number | undefined;
  history: Moment[] = [];
  private cpuTimes = new Map<number, CpuTimes>();
  private surveyedAt = Number.NEGATIVE_INFINITY;

  /** The swap in use has changed between the last two refreshes. */
  get isSwapping(): boolean {
    return this.history.at(-1)?.swapBytes !== this.history.at(-2)?.swapBytes;
  }

  async refresh(events: Pick<Moment, 'at' | 'dumps' | 'restores'>): Promise<void> {
    const isSurveyDue = performance.now() - this.surveyedAt > SURVEY_MS;
    const meminfo = readText('/proc/meminfo') ?? '';
    const whole = readMachineRoom(meminfo);
    // Looking for a cgroup's limit costs more than the figures do, and one seldom appears.
    this.room = isSurveyDue || this.room.totalBytes !== whole.totalBytes ? readMemoryRoom() : whole;
    const { totalBytes, availableBytes, swapTotalBytes, swapFreeBytes, cgroup } = this.room;
    this.cacheBytes =
      cgroup || whole.memoryDoubt ? 0 : Math.max(0, whole.availableBytes - bytesField(meminfo, 'MemFree'));
    const isUseKnown = cgroup || (!whole.memoryDoubt && totalBytes === whole.totalBytes);
    this.use = isUseKnown ? readMemoryUse(this.room, meminfo) : undefined;
    this.readCores();
    this.store = readStoreRoom();
    this.history.push({
      ...events,
      timeMs: Date.now(),
      availableBytes,
      swapBytes: swapTotalBytes - swapFreeBytes,
      pressurePercent: readWaitingPercent(cgroup),
      sharedBytes: this.use?.sharedBytes ?? 0,
      kernelBytes: (this.use?.kernelBytes ?? 0) + (this.use?.hugeBytes ?? 0),
    });
    const recent = this.history.slice(-FORECAST_MOMENTS);
    const lastEvent = recent.findLastIndex(({ dumps, restores }) => dumps + restores > 0);
    this.runsOutInMs = forecast(recent.slice(Math.max(0, lastEvent)));
    if (isSurveyDue) await this.survey(whole.swapTotalBytes > 0);
  }

  thinHistory(now: number): void {
    this.history = thin(this.history, now, mergeMoments);
  }

  private readCores(): void {
    const times = readCpuTimes();
    const percents = new Map<number, number>();
    for (const [core, { busy, all }] of times) {
      const before = this.cpuTimes.get(core) ?? { busy, all };
      const percent =
        all > before.all ? (100 * (busy - before.busy)) / (all - before.all) : this.corePercents.get(core);
      // The time spent waiting for I/O can go backwards.
      percents.set(core, Math.max(0, Math.min(100, percent ?? 0)));
    }
    this.cpuTimes = times;
    this.corePercents = percents;
  }

  /** The figures that may lag a little. */
  private async survey(hasSwap: boolean): Promise<void> {
    this.surveyedAt = performance.now();
    this.load = readLoad();
    const memory = hasSwap ? await mem() : undefined;
    this.swapTraffic = (memory?.swapin_sec ?? 0) + (memory?.swapout_sec ?? 0);
  }
}

function readStoreRoom(): DiskRoom | undefined {
  try {
    return readDiskRoom(storePath());
  } catch {
    // The list of dumps says what is wrong with the store.
    return undefined;
  }
}
