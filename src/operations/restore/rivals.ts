// Waiting for another dumptop that holds a process which a restore needs.
//
// A restore keeps what it holds only while it waits for a higher PID than any of those. Otherwise it lets go of all and
// starts again. So no ring of restores can wait for each other, and the one with the lowest PID always gets on.
import { readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { findHold, MOUNT_POINT } from '../../engine/module/status.ts';
import { Failure } from '../../errors.ts';
import { listReadablePids } from '../../proc/locked-files.ts';
import { listNumbers, unlessGone } from '../../proc/read.ts';
import { findLiveThread, isInFamilyOf, isLive, readStat } from '../../proc/stat.ts';
import { readStatus } from '../../proc/status.ts';
import type { Target } from '../../proc/target.ts';
import { nowMs } from '../../sys/clock.ts';
import { nameOf } from '../../text/names.ts';
import type { OperationContext } from '../progress.ts';

const LOOK_MS = 40;
const NOTABLE_WAIT_MS = 10_000;
/** A rival may let go between a refusal and the look for it. */
const UNEXPLAINED = { tries: 8, ms: 2000 } as const;

/** One that is stopped, or that waits for this command, might never let go. */
function isWorkingDumptop(pid: number): boolean {
  const stat = readStat(pid);
  return isLive(stat) && stat.name === 'dumptop' && stat.state !== 'T' && !isInFamilyOf(pid, process.pid);
}

function holds(rival: number, pid: number): boolean {
  if (!isWorkingDumptop(rival)) return false;
  if (readStatus(findLiveThread(pid) ?? pid)?.tracerPid === rival) return true;
  const file = `${MOUNT_POINT}/${pid}`;
  return listNumbers(`/proc/${rival}/fd`).some(
    (fd) => unlessGone(() => readlinkSync(`/proc/${rival}/fd/${fd}`)) === file,
  );
}

function findRival(pid: number): number | undefined {
  const tracer = readStatus(findLiveThread(pid) ?? pid)?.tracerPid;
  // The module doesn't say who has a process's file open.
  const suspects = tracer ? [tracer] : findHold(pid) ? listReadablePids() : [];
  return suspects.find((rival) => holds(rival, pid));
}

/** One try at holding all that a restore needs. */
export class Rivals {
  private highestPid = 0;
  private blocked?: { readonly target: Target; readonly rival: number };

  constructor(private readonly context: OperationContext) {}

  /** The try failed only because a rival goes first. Let go of all, call `giveWay`, and start again. */
  get mustGiveWay(): boolean {
    return this.blocked !== undefined;
  }

  async hold<Held>(target: Target, take: (isRetry: boolean) => Promise<Held>): Promise<Held> {
    for (let tries = 1, since = nowMs(), isRetry = false; ; tries++, isRetry = true) {
      try {
        const held = await take(isRetry);
        this.highestPid = Math.max(this.highestPid, target.pid);
        return held;
      } catch (error) {
        if (!(error instanceof Failure) || (error.kind !== 'refused' && error.kind !== 'permission')) throw error;
        const rival = findRival(target.pid);
        if (rival === undefined) {
          if (tries >= UNEXPLAINED.tries || (tries > 1 && nowMs() - since > UNEXPLAINED.ms)) throw error;
          continue;
        }
        this.blocked = { target, rival };
        if (target.pid < this.highestPid) throw error;
        await this.giveWay();
        [tries, since] = [0, nowMs()];
      }
    }
  }

  async giveWay(): Promise<void> {
    const { blocked, context } = this;
    this.blocked = undefined;
    if (!blocked) return;
    const { target, rival } = blocked;
    let warnAt = nowMs() + NOTABLE_WAIT_MS;
    do {
      // At random, so that two who gave way to each other don't meet again.
      await sleep(LOOK_MS * (0.5 + Math.random()));
      context.signal.throwIfAborted();
      if (nowMs() < warnAt) continue;
      context.onWarning(`waiting for another dumptop, ${rival}, to let go of ${nameOf(target)}`);
      warnAt = Number.POSITIVE_INFINITY;
    } while (holds(rival, target.pid));
  }
}
