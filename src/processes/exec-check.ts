// A process in the middle of exec holds a lock that its stat, its descriptors and most else in /proc wait for.
import { isStuckInExec } from '../proc/locked-files.ts';
import type { Process } from './process.ts';
import { Sleepers } from './sleepers.ts';

/** Goes before each sample. It costs next to nothing for a process that has not run, and so has begun no exec. */
export class ExecCheck {
  private readonly clocks = Sleepers.open();
  private readonly clearedAt = new WeakMap<Process, number | undefined>();

  /** A number that changes whenever the process runs, where that can be read. */
  readClock(pid: number): number | undefined {
    return this.clocks?.readClock(pid);
  }

  /** `readStatus` gives the text of its status, to a caller that has a use for that too. */
  isStuck(
    pid: number,
    known?: Process,
    clock = known && this.readClock(pid),
    readStatus?: () => string | undefined,
  ): boolean {
    if (known && clock !== undefined && clock === this.clearedAt.get(known)) return false;
    const isStuck = isStuckInExec(pid, readStatus?.());
    if (known && !isStuck) this.clearedAt.set(known, clock);
    return isStuck;
  }
}
