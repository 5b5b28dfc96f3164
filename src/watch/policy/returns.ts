// Bringing jobs back: when they are called for, when their turn has come, and when there is room.
import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import type { Call } from './job.ts';
import { type JobView, type Ledger, sum } from './ledger.ts';
import { leadBytes, MAX_FORECAST_SHARE } from './shortage.ts';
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

interface Claim extends Call {
  /** How long a job must have run before it gives way to this one. */
  readonly seniorityMs: number;
}

const waitsForRoom = (job: JobView): boolean => !job.isStopped && job.cause !== 'stopped' && job.cause !== 'idle';

/** The running jobs that it waits for: those of the widest pool that has no room, or else of its narrowest. */
function findPeers(ledger: Ledger, job: JobView): JobView[] {
  const pools = ledger.poolsOf(job).sort((a, b) => ledger.active(a).length - ledger.active(b).length);
  return ledger.active(pools.findLast((pool) => !hasRoomToSpare(ledger, pool, job)) ?? pools[0]);
}

/** Why a job should be back even if there is no room to spare. */
function findClaim(ledger: Ledger, job: JobView): Claim | undefined {
  if (job.call && !job.isStopped) return { ...job.call, seniorityMs: SETTLE_MS };
  if (!waitsForRoom(job)) return undefined;
  const { turnMs } = ledger.rules;
  const waitedMs = ledger.ageMs(job);
  const peers = findPeers(ledger, job);
  if (peers.length === 0) return { cause: 'turn', reason: 'no other job is running', seniorityMs: 0 };
  const stallMs = Math.min(STALL_MS * 2 ** job.relapses, turnMs);
  const isIdle = (peer: JobView): boolean =>
    ledger.phaseOf(peer) === 'running' && peer.idleMs(ledger.world.now) >= stallMs;
  if (job.wasBusy && waitedMs >= stallMs && peers.every(isIdle)) {
    return { cause: 'turn', reason: 'the other jobs are idle, and may be waiting for it', seniorityMs: 0 };
  }
  if (waitedMs < turnMs) return undefined;
  return { cause: 'turn', reason: `it has waited ${formatDuration(waitedMs)}`, seniorityMs: turnMs };
}

/** `ready`: it may come back now. `coming`: room is being made. `later`: others must run on first. */
function makeRoom(ledger: Ledger, pool: Pool, job: JobView, claim: Claim): 'ready' | 'coming' | 'later' | 'never' {
  const lackingBytes = job.ownBytes - ledger.spareBytes(pool);
  const isCalled = claim.cause !== 'turn';
  // Bystanders don't give way to a hog, nor may it come back so close to the line that they would have to.
  if (!isCalled && !ledger.rules.isNarrowed && ledger.active(pool).length > 0) {
    return lackingBytes + MARGIN_SHARE * pool.sizeBytes <= 0 ? 'ready' : 'later';
  }
  if (lackingBytes <= 0) return 'ready';
  const rivals = pool.isGuarded ? ledger.candidates(pool) : [];
  const bytesOf = (jobs: readonly JobView[]): number => sum(jobs, (rival) => rival.ownBytes);
  const missingBytes = (): number => lackingBytes - ledger.leavingBytes(pool);
  if (missingBytes() - bytesOf(rivals) > pool.reserveBytes + pool.swapFreeBytes) return 'never';
  const senior = rivals.filter((rival) => rival.isStopped || ledger.ageMs(rival) >= claim.seniorityMs);
  if (senior.length < rivals.length && bytesOf(senior) < missingBytes()) return 'later';
  // Those on their way back can't give way yet.
  if (pool.isGuarded && missingBytes() > 0 && ledger.inPhase('restoring', pool).length > 0) return 'later';
  if (rivals.length === 0 && ledger.leavingBytes(pool) === 0) {
    return isCalled || ledger.active(pool).length === 0 ? 'ready' : 'later';
  }
  for (const rival of senior) {
    if (missingBytes() <= 0 || !ledger.mayBegin('dumping')) break;
    ledger.dump(rival, 'turn', `${job.target.pid} (${job.target.name}) needs the room: ${claim.reason}`);
  }
  return 'coming';
}

/** Returns whether the job has a hold on the room in its pools, so that no later one should take it. */
function pressClaim(ledger: Ledger, job: JobView, claim: Claim): boolean {
  for (const pool of ledger.poolsOf(job)) {
    const outcome = makeRoom(ledger, pool, job, claim);
    if (outcome === 'ready') continue;
    if (outcome === 'never') {
      const { pid, name } = job.target;
      const need = `it needs ${formatBytes(job.ownBytes)}, which ${pool.name} does not have`;
      ledger.warn(`${pid}`, `${pid} (${name}) should be back, as ${claim.reason}, but ${need}`);
    }
    return outcome === 'coming' || (outcome === 'later' && ledger.rules.isNarrowed);
  }
  ledger.restore(job, claim.cause, claim.reason);
  return false;
}

function hasRoomToSpare(ledger: Ledger, pool: Pool, job: JobView): boolean {
  const { maxPressure = Number.POSITIVE_INFINITY } = ledger.rules;
  if (ledger.inPhase('dumping', pool).length > 0 || pool.pressure > maxPressure / 2) return false;
  const together = [...ledger.active(pool), job];
  const soonBytes = Math.min(HORIZON_MS * sum(together, (one) => one.growth), MAX_FORECAST_SHARE * pool.sizeBytes);
  const lead = Math.max(...together.map((victim) => leadBytes(together, victim, pool, ledger.world.pace)));
  return ledger.spareBytes(pool) - job.ownBytes >= MARGIN_SHARE * pool.sizeBytes + soonBytes + lead;
}

function isRested(ledger: Ledger, job: JobView): boolean {
  return ledger.ageMs(job) >= (job.cause === 'pressure' ? PRESSURE_SETTLE_MS : SETTLE_MS) * 2 ** job.relapses;
}

/** Those that are called for go first, then those that have waited longest. */
export function bringBack(ledger: Ledger): void {
  const queue = ledger
    .inPhase('dumped')
    .filter((job) => job.retryAt <= ledger.world.now)
    .sort((a, b) => Number(!a.call) - Number(!b.call) || a.phaseSince - b.phaseSince);
  const promised = new Set<string>();
  for (const job of queue) {
    if (!ledger.mayBegin('restoring')) return;
    if (job.pools.some((name) => promised.has(name)) && !job.call) continue;
    const pools = ledger.poolsOf(job);
    const hasRoom = waitsForRoom(job) && pools.every((pool) => hasRoomToSpare(ledger, pool, job));
    const claim = findClaim(ledger, job);
    if (hasRoom && !job.call && (claim || isRested(ledger, job))) {
      ledger.restore(job, 'room', `there is room for its ${formatBytes(job.ownBytes)}`);
    } else if (claim && pressClaim(ledger, job, claim)) {
      for (const pool of pools) if (job.ownBytes > ledger.spareBytes(pool)) promised.add(pool.name);
    }
  }
}
