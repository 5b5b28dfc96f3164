// The pools of memory that the jobs draw on: the machine, each cgroup with a limit above a job, and the budget.
import { join } from 'node:path';
import { type CgroupMemory, readCgroupMemory } from '../proc/cgroup.ts';
import { type MemoryRoom, readMachineRoom } from '../proc/memory.ts';
import { MACHINE_PRESSURE, readStalledMs } from '../proc/pressure.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { parseSize } from '../text/sizes.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Settings } from './settings.ts';
import type { Tracker } from './tracker.ts';

const MACHINE = 'the machine';
const BUDGET = 'the budget';
/** How often to see whether a job has changed its cgroup, or a cgroup has gained a limit. */
const REMAP_MS = 15_000;
const PRESSURE_WINDOW_MS = 5000;
/** For a cgroup too small for the size that was asked for. */
const FALLBACK_RESERVE = '10%';

interface Gauge {
  readonly since: number;
  readonly stalledMs: number;
  readonly pressure: number;
}

const nameOfCgroup = ({ folder }: CgroupMemory): string => `the cgroup ${folder}`;

export class Pools {
  private readonly gauges = new Map<string, Gauge>();
  private mapped = new WeakSet<Job>();
  private mappedAt = 0;

  constructor(private readonly settings: Settings) {}

  /** Also tells each job which pools it is in. */
  read({ jobs, rssBytes }: Pick<Tracker, 'jobs' | 'rssBytes'>, now: number): Pool[] {
    const machine = readMachineRoom();
    this.map(jobs, machine, now);
    const pools = [this.memoryPool(MACHINE, machine, MACHINE_PRESSURE, now)];
    for (const job of jobs) {
      if (job.pools.every((name) => name === BUDGET || pools.some((pool) => pool.name === name))) continue;
      for (const limit of this.limitsOf(job, machine)) {
        if (!pools.some(({ name }) => name === nameOfCgroup(limit))) pools.push(this.cgroupPool(limit, machine, now));
      }
    }
    for (const name of this.gauges.keys()) if (!pools.some((pool) => pool.name === name)) this.gauges.delete(name);
    // The narrowest first: relieving it relieves those around it too.
    return [...pools, ...this.budgetPool(rssBytes)].sort((a, b) => a.sizeBytes - b.sizeBytes);
  }

  /** Pressure from before or during a dump says nothing of the need for another. */
  forgetPressure(): void {
    this.gauges.clear();
  }

  private limitsOf(job: Job, machine: MemoryRoom): CgroupMemory[] {
    const limits = readCgroupMemory(findLiveThread(job.target.pid) ?? job.target.pid);
    return limits.filter(({ limitBytes }) => limitBytes < machine.totalBytes);
  }

  private map(jobs: readonly Job[], machine: MemoryRoom, now: number): void {
    if (now - this.mappedAt > REMAP_MS) [this.mapped, this.mappedAt] = [new WeakSet(), now];
    const common = this.settings.limits.budgetBytes === undefined ? [MACHINE] : [MACHINE, BUDGET];
    const byCgroup = new Map<string | undefined, string[]>();
    for (const job of jobs) {
      if (this.mapped.has(job)) continue;
      if (job.phase === 'running' && job.ownBytes < this.settings.rules.minSizeBytes) {
        job.pools = common;
        continue;
      }
      const cgroup = readText(`/proc/${job.target.pid}/cgroup`);
      job.pools = byCgroup.get(cgroup) ?? [...common, ...this.limitsOf(job, machine).map(nameOfCgroup)];
      byCgroup.set(cgroup, [...job.pools]);
      this.mapped.add(job);
    }
  }

  private cgroupPool(limit: CgroupMemory, machine: MemoryRoom, now: number): Pool {
    const swapFreeBytes = Math.min(limit.swapFreeBytes, machine.swapFreeBytes);
    const room = { ...machine, totalBytes: limit.limitBytes, availableBytes: limit.availableBytes, swapFreeBytes };
    return this.memoryPool(nameOfCgroup(limit), room, join(limit.folder, 'memory.pressure'), now);
  }

  private memoryPool(name: string, room: MemoryRoom, pressureFile: string, now: number): Pool {
    const { totalBytes, availableBytes, swapFreeBytes } = room;
    const { minAvailable } = this.settings.limits;
    const asked = parseSize(minAvailable ?? '0', totalBytes);
    const keptBytes = asked < totalBytes || name === MACHINE ? asked : parseSize(FALLBACK_RESERVE, totalBytes);
    // With half of it free, the stalls are those of a cgroup within, and a dump from here would not end them.
    const isTight =
      this.settings.rules.maxPressure !== undefined && (name !== MACHINE || availableBytes < totalBytes / 2);
    if (!isTight) this.gauges.delete(name);
    return {
      name,
      kind: 'memory',
      sizeBytes: totalBytes,
      spareBytes: availableBytes - keptBytes,
      reserveBytes: keptBytes,
      swapFreeBytes,
      isEnforced: keptBytes > 0,
      pressure: isTight ? this.pressureOf(name, pressureFile, now) : 0,
    };
  }

  private pressureOf(name: string, file: string, now: number): number {
    const gauge = this.gauges.get(name);
    if (gauge && now - gauge.since < PRESSURE_WINDOW_MS) return gauge.pressure;
    const stalledMs = readStalledMs(file) ?? 0;
    const pressure = gauge ? Math.min(1, (stalledMs - gauge.stalledMs) / (now - gauge.since)) : 0;
    this.gauges.set(name, { since: now, stalledMs, pressure });
    return pressure;
  }

  private budgetPool(rssBytes: number): Pool[] {
    const { budgetBytes } = this.settings.limits;
    if (budgetBytes === undefined) return [];
    const spareBytes = budgetBytes - rssBytes;
    const bounds = { sizeBytes: budgetBytes, spareBytes, reserveBytes: Number.POSITIVE_INFINITY, swapFreeBytes: 0 };
    return [{ name: BUDGET, kind: 'budget', ...bounds, isEnforced: true, pressure: 0 }];
  }
}
