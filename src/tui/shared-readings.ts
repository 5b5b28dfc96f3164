// What shared memory adds to the rows in sight. Finding who has it takes a look at every process, so a child does that,
// seldom, and only where it can change a figure.
import * as client from '../client/commands.ts';
import { sharedMemoryOf } from '../operations/reports/gain.ts';
import { weigh } from '../operations/reports/maps-report.ts';
import type { Application } from '../processes/grouping.ts';
import type { Process } from '../processes/process.ts';
import { restAfter } from '../sys/rest.ts';
import { sum } from '../text/figures.ts';

export interface SharedFigures {
  /** Of an object that others have too, only the application's part. */
  readonly heldBytes: number;
  readonly freeableBytes: number;
}

interface Reading {
  readonly at: number;
  readonly tookMs: number;
  readonly shmemBytes: number;
  readonly members: number;
}

/** A server may have touched very little of what its workers have filled. */
const MIN_APPLICATION_BYTES = 2 ** 20;
const MIN_PROCESS_BYTES = 16 * 2 ** 20;
const DRIFT = 0.1;
const AFTER_A_CHANGE = { leastMs: 3000, factor: 20 };
const OTHERWISE = { leastMs: 120_000, factor: 300 };

const CONTROLS = { stopWithCaller: true };

function isOutOfDate(last: Reading | undefined, members: readonly Process[]): boolean {
  if (!last) return true;
  const drift = Math.abs(sum(members, ({ shmemBytes }) => shmemBytes) - last.shmemBytes);
  const pace = members.length !== last.members || drift > DRIFT * last.shmemBytes ? AFTER_A_CHANGE : OTHERWISE;
  return performance.now() - last.at > restAfter(last.tookMs, pace);
}

function readingOf(members: readonly Process[], startedAt: number): Reading {
  const at = performance.now();
  const shmemBytes = sum(members, (member) => member.shmemBytes);
  return { at, tookMs: at - startedAt, shmemBytes, members: members.length };
}

const isWorthALook = ({ isDumped, shmemBytes, anonBytes }: Process): boolean =>
  !isDumped && shmemBytes >= Math.max(MIN_PROCESS_BYTES, anonBytes / 10);

const runningOf = ({ members }: Application<Process>): Process[] => members.filter(({ isDumped }) => !isDumped);
const hasSharedMemory = (application: Application<Process>): boolean =>
  runningOf(application).some(({ shmemBytes }) => shmemBytes >= MIN_APPLICATION_BYTES);

/** Each `read…` resolves to whether it has learnt anything. */
export class SharedReadings {
  /** By the application's key. */
  readonly figures = new Map<string, SharedFigures>();
  private readonly ofApplications = new Map<string, Reading>();
  private readonly ofProcesses = new WeakMap<Process, Reading>();
  private isBusy = false;

  /** Drops what it knows of applications that have ended, or have no shared memory left. */
  keepOnly(applications: ReadonlyArray<Application<Process>>): void {
    const kept = new Set(applications.filter(hasSharedMemory).map(({ key }) => key));
    for (const key of this.ofApplications.keys()) {
      if (kept.has(key)) continue;
      this.ofApplications.delete(key);
      this.figures.delete(key);
    }
  }

  /** One child reads them all. */
  async readProcesses(inSight: readonly Process[]): Promise<boolean> {
    const worthy = inSight.filter(isWorthALook);
    if (this.isBusy || !worthy.some((process) => isOutOfDate(this.ofProcesses.get(process), [process]))) return false;
    const startedAt = performance.now();
    const { value } = await this.alone(client.list({ pids: worthy.map(({ pid }) => pid) }, CONTROLS));
    for (const process of worthy) {
      process.sharedFreeableBytes = value.find(({ pid }) => pid === process.pid)?.sharedFreeableBytes ?? 0;
      this.ofProcesses.set(process, readingOf([process], startedAt));
    }
    return true;
  }

  /** The first that is due. */
  async readApplication(inSight: ReadonlyArray<Application<Process>>): Promise<boolean> {
    const due = inSight.find(
      (one) => hasSharedMemory(one) && isOutOfDate(this.ofApplications.get(one.key), runningOf(one)),
    );
    if (this.isBusy || !due) return false;
    const startedAt = performance.now();
    const members = runningOf(due);
    const pids = members.map(({ pid }) => pid);
    const { value } = await this.alone(
      client.mapsOfAll(pids, { together: true, summary: true, quick: true, skipGpu: true }, CONTROLS),
    );
    const objects = sharedMemoryOf(value);
    this.ofApplications.set(due.key, readingOf(members, startedAt));
    if (value.length === 0) return true;
    this.figures.set(due.key, {
      heldBytes: sum(objects, (one) => (one.bytes * one.pids.length) / (one.pids.length + one.otherHolders.length)),
      freeableBytes: sum(objects, (object) => weigh(object).gainBytes),
    });
    return true;
  }

  private async alone<Result>(reading: Promise<Result>): Promise<Result> {
    this.isBusy = true;
    return reading.finally(() => {
      this.isBusy = false;
    });
  }
}
