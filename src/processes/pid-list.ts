import { listPids, readText } from '../proc/read.ts';

/** A process that is given a PID of its own choice, as by CRIU, does not move the last one. */
const MOST_REUSES = 20;

/** The PIDs in /proc, which is listed again only if the kernel has given one out. Some may have ended. */
export class PidList {
  private pids: readonly number[] = [];
  private lastPid: string | undefined;
  /** For how many reads on end the last PID has been the same. */
  private stillReads = 0;

  read(): readonly number[] {
    const lastPid = readText('/proc/sys/kernel/ns_last_pid');
    this.stillReads = lastPid && lastPid === this.lastPid ? (this.stillReads + 1) % MOST_REUSES : 0;
    this.lastPid = lastPid;
    // A fork takes its PID before the process shows in /proc, so the first listing after it may have missed that.
    if (this.stillReads < 2) this.pids = listPids();
    return this.pids;
  }

  /** For when some have ended. */
  expire(): void {
    this.stillReads = 0;
  }
}
