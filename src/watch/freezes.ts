// Which processes are frozen. Nothing in a process's own files says so, so its cgroups are asked.
import { readHomeFolders } from '../engine/freezer/side-cgroup.ts';
import { isSetToFreeze } from '../proc/freezer.ts';
import type { Process } from '../processes/process.ts';

/** A process is asked for its cgroup again after as long as it has been there, and at least this often. */
const REMAP_MS = 15_000;

interface Place {
  readonly folders: readonly string[];
  readonly since: number;
  readonly until: number;
}

export class Freezes {
  private readonly places = new WeakMap<Process, Place>();
  /**
   * In this look. That one is frozen is not remembered: a dumped process that was thawed since would be taken as frozen
   * until it next ran, which is never.
   */
  private readonly unfrozen = new Set<string>();
  private answeredAt = Number.NaN;

  isFrozen(process: Process, now: number): boolean {
    if (now !== this.answeredAt) this.unfrozen.clear();
    this.answeredAt = now;
    const place = this.places.get(process);
    if (place && now < place.until && !this.isAnySet(place)) return false;
    // A move to another cgroup thaws it too.
    return this.isAnySet(this.locate(process, place, now));
  }

  private isAnySet({ folders }: Place): boolean {
    return folders.some((folder) => {
      const isSet = !this.unfrozen.has(folder) && isSetToFreeze(folder);
      if (!isSet) this.unfrozen.add(folder);
      return isSet;
    });
  }

  private locate(process: Process, last: Place | undefined, now: number): Place {
    // The outermost is the root, which can't be frozen, or else holds the watcher too.
    const folders = readHomeFolders(process.pid, process.tid).slice(0, -1);
    const since = last && last.folders[0] === folders[0] ? last.since : now;
    const place = { folders, since, until: now + Math.min(now - since, REMAP_MS) };
    this.places.set(process, place);
    return place;
  }
}
