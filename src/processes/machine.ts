import { existsSync } from 'node:fs';
import { currentLoad } from 'systeminformation/cpu-current-load';
import { mem } from 'systeminformation/linux/mem';
import { type MemoryRoom, readMachineRoom, readMemoryRoom } from '../proc/memory.ts';
import { readWaitingPercent } from '../proc/pressure.ts';
import { bytesField, readText } from '../proc/read.ts';
import { type DiskRoom, readDiskRoom } from '../store/room.ts';
import { storePath } from '../store/store.ts';
import { forecast, type Level } from './forecast.ts';

const HISTORY_SAMPLES = 480;
const SURVEY_MS = 4000;

export interface Moment extends Level {
  readonly swapBytes: number;
  readonly pressurePercent: number | undefined;
  /** How many processes were dumped, and restored, since the moment before. */
  readonly dumps: number;
  readonly restores: number;
}

/** The memory of the machine, or of the container, now and lately. */
export class Machine {
  room: MemoryRoom = readMemoryRoom();
  /** The part of what is available that holds cached files, ZFS's too. Unknown under a cgroup's limit. */
  cacheBytes = 0;
  /** Undefined where /proc hides it. */
  cpuPercent: number | undefined = 0;
  /** Pages a second to and from swap. */
  swapTraffic = 0;
  store: DiskRoom | undefined;
  runsOutInMs: number | undefined;
  readonly history: Moment[] = [];
  private surveyedAt = Number.NEGATIVE_INFINITY;

  /** The swap in use has changed between the last two refreshes. */
  get isSwapping(): boolean {
    return this.history.at(-1)?.swapBytes !== this.history.at(-2)?.swapBytes;
  }

  async refresh(events: Pick<Moment, 'dumps' | 'restores'>): Promise<void> {
    const isSurveyDue = performance.now() - this.surveyedAt > SURVEY_MS;
    const meminfo = readText('/proc/meminfo') ?? '';
    const whole = readMachineRoom(meminfo);
    // Looking for a cgroup's limit costs more than the figures do, and one seldom appears.
    this.room = isSurveyDue || this.room.totalBytes !== whole.totalBytes ? readMemoryRoom() : whole;
    this.cacheBytes =
      this.room.cgroup || whole.memoryDoubt ? 0 : Math.max(0, whole.availableBytes - bytesField(meminfo, 'MemFree'));
    if (isSurveyDue) await this.survey(whole.swapTotalBytes > 0);
    this.store = readStoreRoom();
    const { availableBytes, swapTotalBytes, swapFreeBytes, cgroup } = this.room;
    const levels = {
      availableBytes,
      swapBytes: swapTotalBytes - swapFreeBytes,
      pressurePercent: readWaitingPercent(cgroup),
    };
    if (this.history.push({ at: performance.now(), ...levels, ...events }) > HISTORY_SAMPLES) this.history.shift();
    const lastEvent = this.history.findLastIndex(({ dumps, restores }) => dumps + restores > 0);
    this.runsOutInMs = forecast(this.history.slice(Math.max(0, lastEvent)));
  }

  /** The figures that may lag a little. With many CPUs they cost as much as the whole table. */
  private async survey(hasSwap: boolean): Promise<void> {
    this.surveyedAt = performance.now();
    const [memory, load] = await Promise.all([hasSwap ? mem() : undefined, currentLoad()]);
    this.swapTraffic = (memory?.swapin_sec ?? 0) + (memory?.swapout_sec ?? 0);
    this.cpuPercent = existsSync('/proc/stat') ? load.currentLoad || 0 : undefined;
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
