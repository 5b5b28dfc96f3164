// The shared memory of the processes that the watcher follows: what a dump would gain by it, and who shares with whom.
import { findSharedObjects, type SharedObject } from '../engine/shared/objects.ts';
import { MIN_SHARED_BYTES, surveySharedMemory } from '../engine/shared/survey.ts';
import { readStatus } from '../proc/status.ts';
import type { Process } from '../processes/process.ts';
import { Rest } from '../sys/rest.ts';
import { sum } from '../text/figures.ts';
import type { SharedCount } from './policy/job.ts';
import type { Settings } from './settings.ts';

/** A smaller change in what is mapped is no reason to count again. */
const DRIFT = 0.05;

interface Counted {
  readonly key: string;
  readonly pids: readonly number[];
  readonly bytes: number;
  readonly isNamed: boolean;
}

export class SharedMemory {
  private objects: readonly Counted[] = [];
  /** A holder that is no longer followed has most likely ended. The survey before a dump tells. */
  private present = new Set<number>();
  private counted = { pids: '', mappedBytes: 0 };
  private readonly counting = new Rest({ leastMs: 500, factor: 200 });
  /** Memory that nobody has mapped can change unseen. */
  private readonly recounting = new Rest({ leastMs: 30_000, factor: 2000 });
  /** What the last survey of an object found, which holds until its rest is over. */
  private readonly verdicts = new Map<string, { readonly stays: boolean; readonly rest: Rest }>();

  constructor(private readonly settings: Settings) {}

  /** Reads the maps and descriptors of those groups that have any mapped, if it is time to. */
  update(groups: ReadonlyArray<readonly Process[]>, now: number): void {
    this.present = new Set(groups.flat().map(({ pid }) => pid));
    if (!this.counting.isOver(now)) return;
    const subjects = groups.filter((group) => group.some(({ shmemBytes }) => shmemBytes > 0)).flat();
    const pids = subjects.map(({ pid }) => pid);
    const mappedBytes = sum(subjects, ({ shmemBytes }) => shmemBytes);
    const last = this.counted;
    const hasDrifted = Math.abs(mappedBytes - last.mappedBytes) > DRIFT * last.mappedBytes;
    if (pids.join() === last.pids && !hasDrifted && !this.recounting.isOver(now)) return;
    this.counted = { pids: pids.join(), mappedBytes };
    const find = (): SharedObject[] => this.recounting.after(now, () => findSharedObjects(pids));
    const found = pids.length > 0 ? this.counting.after(now, find) : [];
    this.objects = found.map((object) => this.describe(object));
    const keys = new Set(found.map(({ key }) => key));
    for (const key of this.verdicts.keys()) if (!keys.has(key)) this.verdicts.delete(key);
  }

  /** The holders of each object that is worth a dump by itself, and that only a dump of them all would take. */
  get sharers(): Array<readonly number[]> {
    const { minSizeBytes } = this.settings.policy;
    return this.objects
      .filter((object) => object.pids.length > 1 && object.bytes >= minSizeBytes && this.mayTake(object))
      .map(({ pids }) => pids);
  }

  count(processes: readonly Process[], isAway: boolean): SharedCount {
    const mapped = processes.map(({ shmemBytes }) => shmemBytes);
    const mappedBytes = sum(mapped, (bytes) => bytes);
    const held = isAway ? [] : this.heldBy(processes);
    const gainBytes = sum(this.takenOf(held, processes), ({ bytes }) => bytes);
    const heldBytes = sum(held, ({ bytes }) => bytes);
    const onceBytes = Math.max(...mapped, gainBytes, Math.min(mappedBytes, heldBytes));
    return { gainBytes, mappedBytes, onceBytes };
  }

  /**
   * Before a dump: looks for other holders, which takes a look at every process. Returns whether the dump would gain
   * much less, or more, than was counted.
   */
  correct(processes: readonly Process[], now: number): boolean {
    const isUnchecked = ({ key }: Counted): boolean => this.verdicts.get(key)?.rest.isOver(now) ?? true;
    const unchecked = this.takenOf(this.heldBy(processes), processes).filter(isUnchecked);
    if (sum(unchecked, ({ bytes }) => bytes) < MIN_SHARED_BYTES) return false;
    const before = this.count(processes, false).gainBytes;
    const rest = new Rest({ leastMs: 10_000, factor: 1000 });
    const surveyed = rest.after(now, () =>
      surveySharedMemory(
        processes.map(({ pid }) => pid),
        this.settings.storage,
      ),
    );
    // One that the survey has not met is gone.
    for (const { key } of unchecked) this.verdicts.set(key, { stays: true, rest });
    for (const { key, stay } of surveyed) this.verdicts.set(key, { stays: stay !== undefined, rest });
    this.objects = this.objects.map((object) => {
      const bytes = surveyed.find(({ key }) => key === object.key)?.bytes;
      return bytes === undefined ? object : { ...object, bytes };
    });
    return Math.abs(this.count(processes, false).gainBytes - before) > MIN_SHARED_BYTES;
  }

  private heldBy(processes: readonly Process[]): Counted[] {
    if (this.objects.length === 0) return [];
    const own = new Set(processes.map(({ pid }) => pid));
    return this.objects.filter(({ pids }) => pids.some((pid) => own.has(pid)));
  }

  private takenOf(held: readonly Counted[], processes: readonly Process[]): Counted[] {
    if (held.length === 0) return [];
    const own = new Set(processes.map(({ pid }) => pid));
    const now = performance.now();
    return held.filter((object) => {
      const verdict = this.verdicts.get(object.key);
      const stays = verdict?.stays && !verdict.rest.isOver(now);
      return !stays && this.mayTake(object) && object.pids.every((pid) => own.has(pid) || !this.present.has(pid));
    });
  }

  private mayTake({ isNamed }: Counted): boolean {
    const { engine, includeNamed = false } = this.settings.storage;
    return (!isNamed || includeNamed) && engine !== 'module';
  }

  /** Where the kernel doesn't tell this user an object's size, it is no larger than what one holder has mapped. */
  private describe({ key, holdings, bytes, isNamed }: SharedObject): Counted {
    const sizes = holdings.map(
      ({ tid, mappings }) =>
        bytes ??
        Math.min(
          sum(mappings, ({ start, end }) => end - start),
          readStatus(tid)?.shmemBytes ?? 0,
        ),
    );
    return { key, pids: holdings.map(({ pid }) => pid), bytes: Math.max(...sizes), isNamed };
  }
}
