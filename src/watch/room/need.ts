// How much memory is missing for a command that dumptop would start, in each pool that the command would draw on.
import { Demand } from '../../engine/fit.ts';
import { MemoryPools } from '../../proc/pools.ts';
import type { Lack } from '../../processes/proposal.ts';
import { parseSize } from '../../text/sizes.ts';

/** Available memory wavers, and each further dump starts a process. */
const MARGIN_BYTES = 16 * 2 ** 20;

export type Lacks = Pick<Need, 'marginBytes' | 'findLacks'>;

export class Need {
  private readonly demand = new Demand({ pid: process.pid });
  private readonly bytes: number;
  private readonly isExtra: boolean;

  /** `text` has passed `checkNeed`. */
  constructor(text: string) {
    this.isExtra = text.startsWith('+');
    this.bytes = parseSize(text.replace('+', ''), new MemoryPools().machine.sizeBytes);
  }

  /** What a dump takes beyond the lack. */
  get marginBytes(): number {
    return this.isExtra ? 0 : MARGIN_BYTES;
  }

  /** `freedIn` gives what the dumps so far have freed in a pool. As for the watcher, swap is not available memory. */
  findLacks(freedIn: (pool: string) => number): Lack[] {
    return this.demand
      .readPools()
      .map(({ name, availableBytes }) => ({
        pool: name,
        bytes: this.bytes - (this.isExtra ? freedIn(name) : availableBytes),
      }))
      .filter(({ bytes }) => bytes > 0);
  }
}
