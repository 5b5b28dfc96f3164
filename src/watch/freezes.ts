// Which processes are frozen. Nothing in a process's own files says so, so each cgroup is asked, once a look.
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
  private readonly answers = new Map<string, boolean>();
  private answeredAt = Number.NaN;

  isFrozen(process: Process, now: number): boolean {
    if (now !== this.answeredAt) this.answers.clear();
    this.answeredAt = now;
    const place = this.places.get(process);
    if (place && now < place.until && !this.isAnySet(place)) return false;
    // A move to another cgroup thaws it too.
    return this.isAnySet(this.locate(process, place, now));
  }

  private isAnySet({ folders }: Place): boolean {
    return folders.some((folder) => {
      const answer = this.answers.get(folder) ?? isSetToFreeze(folder);
      this.answers.set(folder, answer);
      return answer;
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
