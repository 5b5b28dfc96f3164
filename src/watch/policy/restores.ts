// Bringing jobs back: when they are called for, when their turn has come, and when there is room.

import type { WakeRequest } from '../../operations/wake/triggers.ts';
import { formatDuration } from '../../text/durations.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { mayReturnToGpu } from './gpu.ts';
import { gainOf, type JobView, type Projection } from './projection.ts';
import { headroomBytes, leadBytes, MAX_FORECAST_SHARE } from './shortage.ts';
import type { Pool } from './world.ts';

/** The least that a job stays dumped, or back, before that is undone for another's sake. */
export const SETTLE_MS = 5000;
/** Pressure ends with the dump, so its absence says little about the next restore. */
const PRESSURE_SETTLE_MS = 60_000;
/** When the running jobs have all been idle this long, they may be waiting for a dumped one. */
const STALL_MS = 30_000;
/** A restore must leave this share of a pool spare, and room for HORIZON_MS of growth. */
const MARGIN_SHARE = 0.03;
const HORIZON_MS = 10_000;

interface Need extends WakeRequest {
  /** How long a job must have run before it gives way to this one. */
  readonly seniorityMs: number;
}

export const waitsForRoom = (job: JobView): boolean =>
  !job.isStopped && job.cause !== 'stopped' && job.cause !== 'idle';

/** The running jobs that it waits for: those of the widest pool that has no room, or else of its narrowest. */
function findPeers(projection: Projection, job: JobView): JobView[] {
  const pools = projection.poolsOf(job).sort((a, b) => projection.active(a).length - projection.active(b).length);
  return projection.active(pools.findLast((pool) => !hasRoomToSpare(projection, pool, job)) ?? pools[0]);
}

/** Why a job should be back even if there is no room to spare. */
function findNeed(projection: Projection, job: JobView): Need | undefined {
  if (job.wakeRequest && !job.isStopped) return { ...job.wakeRequest, seniorityMs: SETTLE_MS };
  if (!waitsForRoom(job)) return undefined;
  const { turnMs } = projection.policy;
  const waitedMs = projection.ageMs(job);
  const peers = findPeers(projection, job);
  if (peers.length === 0) return { cause: 'turn', reason: 'no other job is running', seniorityMs: 0 };
  const stallMs = Math.min(STALL_MS * 2 ** job.relapses, turnMs);
  const isIdle = (peer: JobView): boolean =>
    projection.phaseOf(peer) === 'running' && peer.idleMs(projection.world.now) >= stallMs;
  if (job.wasBusy && waitedMs >= stallMs && peers.every(isIdle)) {
    return { cause: 'turn', reason: 'the other jobs are idle, and may be waiting for it', seniorityMs: 0 };
  }
  if (waitedMs < turnMs) return undefined;
  return { cause: 'turn', reason: `it has waited ${formatDuration(waitedMs)}`, seniorityMs: turnMs };
}

/** `ready`: it may come back now. `coming`: room is being made. `later`: others must run on first. */
function makeRoom(
  projection: Projection,
  pool: Pool,
  job: JobView,
  need: Need,
): 'ready' | 'coming' | 'later' | 'never' {
  const lackingBytes = job.ownBytes - projection.spareBytes(pool);
  const isCalled = need.cause !== 'turn';
  // Bystanders don't give way to a hog, nor may it come back so close to the line that they would have to.
  if (!isCalled && !projection.isPeer(job) && projection.active(pool).length > 0) {
    return lackingBytes + MARGIN_SHARE * pool.sizeBytes <= 0 ? 'ready' : 'later';
  }
  if (lackingBytes <= 0) return 'ready';
  const paused = projection.partlyDumped(pool).filter((other) => other !== job);
  const givesWay = (other: JobView): boolean => isCalled || other.isStopped || projection.isPeer(other);
  const rivals = [...paused, ...(pool.isEnforced ? projection.candidates(pool).filter(givesWay) : [])];
  const bytesOf = (jobs: readonly JobView[]): number => sum(jobs, gainOf);
  const missingBytes = (): number => lackingBytes - projection.leavingBytes(pool) - projection.remainingBytes(pool);
  if (missingBytes() - bytesOf(rivals) > pool.reserveBytes + pool.swapFreeBytes) return 'never';
  const senior = rivals.filter(
    (rival) => paused.includes(rival) || rival.isStopped || projection.ageMs(rival) >= need.seniorityMs,
  );
  if (senior.length < rivals.length && bytesOf(senior) < missingBytes()) return 'later';
  // Those on their way back can't give way yet.
  if (pool.isEnforced && missingBytes() > 0 && projection.inPhase('restoring', pool).length > 0) return 'later';
  if (rivals.length === 0 && projection.inPhase('dumping', pool).length === 0) {
    return isCalled || projection.active(pool).length === 0 ? 'ready' : 'later';
  }
  for (const rival of senior) {
    if (missingBytes() <= 0 || !projection.mayBegin('dumping')) break;
    const staying = [job, ...projection.active(pool).filter((other) => other !== rival)];
    const bytes = missingBytes() + headroomBytes(staying, pool, projection.world.pace);
    projection.dump(rival, 'turn', `${job.title} needs the room: ${need.reason}`, bytes);
  }
  return 'coming';
}

/** Returns whether the job has a hold on the room in its pools, so that no later one should take it. */
function meetNeed(projection: Projection, job: JobView, need: Need): boolean {
  for (const pool of projection.poolsOf(job)) {
    const outcome = makeRoom(projection, pool, job, need);
    if (outcome === 'ready') continue;
    if (outcome === 'never') {
      const lack = `it needs ${formatBytes(job.ownBytes)}, which ${pool.name} does not have`;
      projection.warn(`${job.target.pid}`, `${job.title} should be back, as ${need.reason}, but ${lack}`);
    }
    return outcome === 'coming' || (outcome === 'later' && projection.isPeer(job));
  }
  projection.restore(job, need.cause, need.reason);
  return false;
}

function hasRoomToSpare(projection: Projection, pool: Pool, job: JobView): boolean {
  const { maxPressure = Number.POSITIVE_INFINITY } = projection.policy;
  if (projection.inPhase('dumping', pool).length > 0 || pool.pressure > maxPressure / 2) return false;
  const together = [...projection.active(pool), job];
  const soonBytes = Math.min(
    HORIZON_MS * (sum(together, (one) => one.growth) + (pool.otherGrowth ?? 0)),
    MAX_FORECAST_SHARE * pool.sizeBytes,
  );
  const lead = Math.max(
    ...together.map((victim) => leadBytes(together, victim, pool, projection.world.pace, projection.policy)),
  );
  return projection.spareBytes(pool) - job.ownBytes >= MARGIN_SHARE * pool.sizeBytes + soonBytes + lead;
}

function isRested(projection: Projection, job: JobView): boolean {
  return projection.ageMs(job) >= (job.cause === 'pressure' ? PRESSURE_SETTLE_MS : SETTLE_MS) * 2 ** job.relapses;
}

/** Those that are called for go first, then those that have waited longest. */
export function bringBack(projection: Projection): void {
  const queue = projection
    .inPhase('dumped')
    .filter((job) => job.retryAt <= projection.world.now && (job.wakeRequest || waitsForRoom(job) || !job.rule))
    .sort((a, b) => Number(!a.wakeRequest) - Number(!b.wakeRequest) || a.phaseSince - b.phaseSince);
  const promised = new Set<string>();
  for (const job of queue) {
    if (!projection.mayBegin('restoring')) return;
    // It is giving more for the sake of one before it.
    if (projection.phaseOf(job) !== 'dumped') continue;
    if (job.pools.some((name) => promised.has(name)) && !job.wakeRequest) continue;
    if (!mayReturnToGpu(projection, job)) continue;
    const pools = projection.poolsOf(job);
    const hasRoom = (waitsForRoom(job) || !job.rule) && pools.every((pool) => hasRoomToSpare(projection, pool, job));
    const need = findNeed(projection, job);
    if (hasRoom && !job.rule) projection.restore(job, 'unchosen', 'no rule chooses it any more');
    else if (hasRoom && !job.wakeRequest && (need || isRested(projection, job))) {
      projection.restore(job, 'room', `there is room for its ${formatBytes(job.ownBytes)}`);
    } else if (need && meetNeed(projection, job, need)) {
      for (const pool of pools) if (job.ownBytes > projection.spareBytes(pool)) promised.add(pool.name);
    }
  }
}
