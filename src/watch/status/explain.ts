// Why a job is as it is, in words. It names no other job, since that may be another user's.
import type { DumpCause } from '../../operations/watch-events.ts';
import { formatDuration, spellDuration } from '../../text/durations.ts';
import { formatBytes, spellBytes } from '../../text/sizes.ts';
import { describeGpuLack } from '../policy/gpu.ts';
import { idleForMsOf, idleTimeNeededMs } from '../policy/idle.ts';
import type { JobView } from '../policy/projection.ts';
import type { Rule } from '../policy/rule.ts';
import type { Policy } from '../policy/world.ts';
import type { JobState } from './report.ts';

/** A job that has worked this lately is called working, and not idle for a moment. */
const WORKING_MS = 2000;

const CAUSES: Readonly<Record<DumpCause, string>> = {
  memory: 'as memory was short',
  budget: 'to keep a budget',
  pressure: 'as work was waiting for memory',
  turn: "for another job's turn",
  stopped: 'as it was stopped',
  idle: 'as it was idle',
  need: 'to make room for a command',
};

export const stateOfJob = ({ phase, isStopped }: JobView): JobState =>
  phase === 'running' && isStopped ? 'stopped' : phase;

/** `rule 2 (line 14): dump when stopped for 1 h`. It leaves out whom the rule chooses, which may name other users. */
export function outlineRule(rule: Rule | undefined): string {
  if (!rule) return 'no rule any more';
  if (rule.isNever) return `${rule.title}: never dump`;
  const { stoppedForMs, idleForMs, budgetBytes, userBudgetBytes } = rule;
  const occasions = [
    stoppedForMs !== undefined && `stopped for ${spellDuration(stoppedForMs)}`,
    idleForMs !== undefined && `idle for ${spellDuration(idleForMs)}`,
    budgetBytes !== undefined && `its jobs hold over ${spellBytes(budgetBytes)}`,
    userBudgetBytes !== undefined && `one user's jobs hold over ${spellBytes(userBudgetBytes)}`,
    rule.shortGpu && 'at rest on a GPU that is short',
    !rule.isOnlyForResting && 'room is needed',
  ].filter(Boolean);
  return occasions.length > 0 ? `${rule.title}: dump when ${occasions.join(', or ')}` : rule.title;
}

const progress = (ms: number, neededMs: number): string => `for ${formatDuration(ms)} of ${spellDuration(neededMs)}`;

function describeWayBack(job: JobView, { turnMs }: Policy, now: number): string {
  const gpuLack = describeGpuLack(job);
  const room = gpuLack ? `room: ${gpuLack}` : `room for its ${formatBytes(job.ownBytes)}`;
  if (job.retryAt > now && !gpuLack)
    return `its restore failed, and is tried again in ${formatDuration(job.retryAt - now)}`;
  if (!job.rule) return `waits for ${room}`;
  if (job.isStopped) return `comes back when it is ${job.isFrozen ? 'thawed' : 'continued'}`;
  // The answer to `keep-awake` comes before anything has looked for room.
  const next = gpuLack ? `waits for ${room}` : `comes back as soon as there is ${room}`;
  if (job.wakeRequest) return `is needed, as ${job.wakeRequest.reason}, and ${next}`;
  if (job.cause === 'idle') return 'comes back on input or a signal';
  return `waits for ${room}, or for its turn after ${spellDuration(turnMs)}`;
}

function describeIdleness(job: JobView, obstacle: string | undefined, now: number): string {
  const [idleMs, neededMs] = [job.idleMs(now), idleTimeNeededMs(job)];
  if (!obstacle && now - (job.gpu?.workedAt ?? Number.NEGATIVE_INFINITY) < Math.min(WORKING_MS, neededMs))
    return 'not idle: it may have work on its GPU';
  if (job.isBusy(now) && idleMs < Math.min(WORKING_MS, neededMs))
    return 'not idle: it is using the CPU, or has input or output';
  if (obstacle) return `not idle: ${obstacle}`;
  const longer = neededMs > (idleForMsOf(job) ?? 0) ? ', which is longer as it was soon woken last time' : '';
  if (idleMs < neededMs) return `idle ${progress(idleMs, neededMs)}${longer}`;
  const due = `idle for ${formatDuration(idleMs)}`;
  if (job.deadline <= now) return `${due}, but not all its threads were seen waiting`;
  if (job.rule?.idleForMs === undefined && !job.gpu?.room?.isShort) return `${due}, and stays until its GPU is short`;
  if (job.deadline === Number.POSITIVE_INFINITY) return `${due}, and its dump is due`;
  return `${due}, but one of its waits ends in ${formatDuration(job.deadline - now)}`;
}

function describeRunning(job: JobView, obstacle: string | undefined, { minSizeBytes }: Policy, now: number): string {
  const { stoppedForMs, isOnlyForResting, shortGpu } = job.rule ?? {};
  if (job.awakeUntil > now) return `kept awake for another ${formatDuration(job.awakeUntil - now)}`;
  if (job.isHeld) return "held for a moment, until another job's dump has made room";
  if (job.ownBytes < minSizeBytes) return `too small: a dump would free under ${spellBytes(minSizeBytes)}`;
  if (job.retryAt > now) return `could not be dumped, and may be tried again in ${formatDuration(job.retryAt - now)}`;
  if (job.stoppedSince !== undefined) {
    const [state, ms] = [job.isFrozen ? 'frozen' : 'stopped', now - job.stoppedSince];
    if (stoppedForMs !== undefined) return `${state} ${progress(ms, stoppedForMs)}`;
    if (job.gpu && shortGpu?.stoppedForMs !== undefined)
      return `${state} for ${formatDuration(ms)}, and is dumped when its GPU is short`;
    return `${state} for ${formatDuration(ms)}, which its rule does not dump for`;
  }
  if (idleForMsOf(job) !== undefined) return describeIdleness(job, obstacle, now);
  if (!isOnlyForResting && !job.gpu) return 'runs until room is needed';
  return stoppedForMs === undefined ? 'left alone' : 'runs until it is stopped';
}

/** `obstacle` is what keeps it from counting as idle. */
export function explain(job: JobView, obstacle: string | undefined, policy: Policy, now: number): string {
  if (job.phase === 'running') return describeRunning(job, obstacle, policy, now);
  if (job.phase === 'restoring') return `being restored${job.wakeRequest ? `, as ${job.wakeRequest.reason}` : ''}`;
  const cause = job.cause ? ` ${CAUSES[job.cause]}` : '';
  if (job.phase === 'dumping') return `being dumped${cause}`;
  const how = job.remainingBytes > 0 ? 'partly dumped' : 'dumped';
  return `${how} ${formatDuration(now - job.phaseSince)} ago${cause}; ${describeWayBack(job, policy, now)}`;
}
