// The pools that the jobs draw on, as the policy sees them: those of memory, each with its line, and the budgets.
import type { Nodes } from '../proc/numa.ts';
import { MACHINE, type MemoryPool, MemoryPools, nameOfNodes } from '../proc/pools.ts';
import { readStalledMs } from '../proc/pressure.ts';
import { readText } from '../proc/read.ts';
import { findLiveThread } from '../proc/stat.ts';
import { parseSize } from '../text/sizes.ts';
import { type Budget, budgetsOf } from './budgets.ts';
import { Confinements } from './confinement.ts';
import type { Job } from './policy/job.ts';
import type { Pool } from './policy/world.ts';
import type { Settings } from './settings.ts';
import type { Tracker } from './tracker.ts';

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

export class Pools {
  private readonly gauges = new Map<string, Gauge>();
  private readonly nodeSets = new Map<string, Nodes>();
  private readonly confinements = new Confinements((job) => this.mapped.delete(job));
  /** The names of each job's pools of memory. */
  private mapped = new WeakMap<Job, readonly string[]>();
  private mappedAt = 0;

  constructor(private readonly settings: Settings) {}

  /** Also tells each job which pools it is in. */
  read(tracker: Pick<Tracker, 'jobs' | 'forEachShare'>, now: number): Pool[] {
    const { jobs } = tracker;
    const memory = new MemoryPools();
    this.map(jobs, memory, now);
    const found = new Map([[MACHINE, memory.machine]]);
    const budgets = new Map<string, Budget>();
    for (const job of jobs) {
      const names = this.mapped.get(job) ?? [MACHINE];
      const own = budgetsOf(job, this.settings.limits);
      for (const budget of own) budgets.set(budget.name, budget);
      job.pools = [...names, ...own.map(({ name }) => name)];
      for (const name of names) {
        if (found.has(name)) continue;
        const nodes = this.nodeSets.get(name);
        // Pages that no area's policy binds may come back on other nodes. Only the restore can tell.
        if (nodes) found.set(name, { ...memory.ofNodes(nodes), roomBytes: memory.machine.roomBytes });
        else for (const pool of this.cgroupsOf(job, memory)) found.set(pool.name, pool);
      }
    }
    for (const name of this.gauges.keys()) if (!found.has(name)) this.gauges.delete(name);
    const pools = [...found.values()].map((pool) => this.withLine(pool, now));
    // The narrowest first: relieving it relieves those around it too.
    return [...pools, ...this.budgetPools([...budgets.values()], tracker)].sort((a, b) => a.sizeBytes - b.sizeBytes);
  }

  /** Pressure from before or during a dump says nothing of the need for another. */
  forgetPressure(): void {
    this.gauges.clear();
  }

  private cgroupsOf(job: Job, memory: MemoryPools): MemoryPool[] {
    const pools = memory.ofCgroups(findLiveThread(job.target.pid) ?? job.target.pid);
    return pools.filter(({ sizeBytes }) => sizeBytes < memory.machine.sizeBytes);
  }

  private map(jobs: readonly Job[], memory: MemoryPools, now: number): void {
    if (now - this.mappedAt > REMAP_MS) [this.mapped, this.mappedAt] = [new WeakMap(), now];
    const byCgroup = new Map<string | undefined, string[]>();
    for (const job of jobs) {
      const isSmall = job.phase === 'running' && job.ownBytes < this.settings.policy.minSizeBytes;
      if (!isSmall) this.confinements.follow(job, now);
      if (isSmall || this.mapped.has(job)) continue;
      const cgroup = readText(`/proc/${job.target.pid}/cgroup`);
      const names = byCgroup.get(cgroup) ?? [MACHINE, ...this.cgroupsOf(job, memory).map(({ name }) => name)];
      byCgroup.set(cgroup, names);
      const nodes = this.confinements.nodesOf(job);
      if (nodes) this.nodeSets.set(nameOfNodes(nodes), nodes);
      this.mapped.set(job, nodes ? [...names, nameOfNodes(nodes)] : names);
    }
  }

  private withLine(pool: MemoryPool, now: number): Pool {
    const { name, sizeBytes, availableBytes, roomBytes, doubt, pressureFile, cgroup } = pool;
    const { minAvailable } = this.settings.limits;
    // No job is paused for a shortage that may not be one.
    const asked = doubt ? 0 : parseSize(minAvailable ?? '0', sizeBytes);
    const keptBytes = asked < sizeBytes || name === MACHINE ? asked : parseSize(FALLBACK_RESERVE, sizeBytes);
    // With half of it free, the stalls are those of a cgroup within, and a dump from here would not end them.
    const isTight =
      this.settings.policy.maxPressure !== undefined && (name !== MACHINE || availableBytes < sizeBytes / 2);
    if (!isTight) this.gauges.delete(name);
    return {
      name,
      kind: 'memory',
      sizeBytes,
      spareBytes: availableBytes - keptBytes,
      reserveBytes: keptBytes,
      swapFreeBytes: Math.max(0, roomBytes + (cgroup?.slabBytes ?? 0) - availableBytes),
      isEnforced: keptBytes > 0,
      pressure: isTight && pressureFile ? this.pressureOf(name, pressureFile, now) : 0,
      warning: doubt && this.describeBlindness(doubt, pressureFile),
    };
  }

  private describeBlindness(doubt: string, pressureFile = ''): string | undefined {
    const lacksPressure = this.settings.policy.maxPressure !== undefined && readStalledMs(pressureFile) === undefined;
    const flags = [this.settings.limits.minAvailable && '--min-available', lacksPressure && '--max-pressure'];
    const idle = flags.filter(Boolean).join(' and ');
    return idle
      ? `${doubt}, so ${idle} can't protect the machine as a whole. Cgroups' limits are still kept`
      : undefined;
  }

  private pressureOf(name: string, file: string, now: number): number {
    const gauge = this.gauges.get(name);
    if (gauge && now - gauge.since < PRESSURE_WINDOW_MS) return gauge.pressure;
    const stalledMs = readStalledMs(file) ?? 0;
    const pressure = gauge ? Math.min(1, (stalledMs - gauge.stalledMs) / (now - gauge.since)) : 0;
    this.gauges.set(name, { since: now, stalledMs, pressure });
    return pressure;
  }

  private budgetPools(budgets: readonly Budget[], tracker: Pick<Tracker, 'forEachShare'>): Pool[] {
    if (budgets.length === 0) return [];
    const usedBytes = new Map<string, number>();
    tracker.forEachShare((job, bytes) => {
      for (const { name } of budgetsOf(job, this.settings.limits))
        usedBytes.set(name, (usedBytes.get(name) ?? 0) + bytes);
    });
    return budgets.map(({ name, holders, bytes }) => ({
      name,
      holders,
      kind: 'budget',
      sizeBytes: bytes,
      spareBytes: bytes - (usedBytes.get(name) ?? 0),
      reserveBytes: Number.POSITIVE_INFINITY,
      swapFreeBytes: 0,
      isEnforced: true,
      pressure: 0,
    }));
  }
}
