// How much a process has grown or shrunk by its own doing.

/** What a sample of a process shows. */
export interface Sizes {
  readonly anonBytes: number;
  readonly swapBytes: number;
  readonly shmemBytes: number;
}

/**
 * The memory that a process would have if nobody had dumped it. Swap counts and cached files don't, so that it also
 * stands still while the kernel reclaims.
 */
export class Footprint {
  /** Anonymous memory, in RAM or in swap. */
  privateBytes = 0;
  sharedBytes = 0;
  /** The same two at the starting point of CHANGE. They are 0 for a process that has started since. */
  privateAtStart = 0;
  sharedAtStart = 0;
  /** What a fork had from its parent, which the machine does not hold twice. */
  inheritedBytes = 0;
  wasParked = false;
  /** What restores have left out, such as pages of zeros. */
  private leftOutBytes = 0;
  /** After a restore, shared memory counts in a process's figures only as the process touches it again. */
  private leastSharedBytes = 0;

  get bytes(): number {
    return this.privateBytes + this.sharedBytes;
  }

  get changeBytes(): number {
    return this.bytes - this.privateAtStart - this.sharedAtStart;
  }

  /** A parked process loses memory only to its dump. */
  update({ anonBytes, swapBytes, shmemBytes }: Sizes, isParked: boolean): void {
    const privateBytes = anonBytes + swapBytes - this.inheritedBytes;
    if (this.wasParked && !isParked) this.leftOutBytes = Math.max(this.leftOutBytes, this.privateBytes - privateBytes);
    if (isParked) this.leastSharedBytes = this.sharedBytes;
    else if (shmemBytes >= this.leastSharedBytes) this.leastSharedBytes = 0;
    this.privateBytes = Math.max(isParked ? this.privateBytes : 0, privateBytes + this.leftOutBytes);
    this.sharedBytes = Math.max(shmemBytes, this.leastSharedBytes);
    this.wasParked = isParked;
  }

  startAnew(): void {
    this.privateAtStart = this.privateBytes;
    this.sharedAtStart = this.sharedBytes;
  }
}

/** Of several processes, which may all map the same shared memory: the one that has most of it stands for all. */
export function changeOfAll(footprints: readonly Footprint[]): number {
  let [privateChange, shared, sharedAtStart] = [0, 0, 0];
  for (const one of footprints) {
    privateChange += one.privateBytes - one.privateAtStart;
    shared = Math.max(shared, one.sharedBytes);
    sharedAtStart = Math.max(sharedAtStart, one.sharedAtStart);
  }
  return privateChange + shared - sharedAtStart;
}
