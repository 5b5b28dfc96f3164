// Writing a page into a process is a page fault, and one that finds no memory wakes the OOM killer. The image doesn't say
// what the faults will take: one byte may bring a whole huge page, and others take memory meanwhile. So a restore looks
// at the kernel's counters as it goes.
import { IMAGE_PAGE_BYTES, type Run } from '../image/format.ts';
import { HUGE_PAGE_BYTES, PAGE_BYTES, roundDown } from '../proc/page.ts';
import type { Target } from '../proc/target.ts';
import { Demand, findShortage, noRoom } from './fit.ts';

const TABLE_LEVELS = 4;
/** The most that writing within one page table's addresses can take. */
const BLOCK_COST_BYTES = HUGE_PAGE_BYTES + TABLE_LEVELS * PAGE_BYTES;
/** The kernel charges a cgroup 64 pages at a time. */
const SLACK_BYTES = 64 * PAGE_BYTES;
const MAX_ALLOWANCE_BYTES = 256 * 2 ** 20;

const blockOf = (address: number): number => Math.floor(address / HUGE_PAGE_BYTES);

/** How much a restore may write before it must look again. Addresses must rise. */
export class FillAllowance {
  private bytes = 0;
  private lastBlock = -1;
  private readonly demand: Demand;

  constructor(target: Target) {
    this.demand = new Demand(target);
  }

  /** Whether the runs fit at their worst. `settle` waits for the writes in flight, so that the counters show them. */
  async covers(runs: readonly Run[], settle: () => Promise<void>): Promise<boolean> {
    let cost = 0;
    for (const { address, pages } of runs) {
      const last = blockOf(address + (pages - 1) * IMAGE_PAGE_BYTES);
      cost += BLOCK_COST_BYTES * (last - Math.max(this.lastBlock, blockOf(address) - 1));
      this.lastBlock = last;
    }
    if (cost > this.bytes) {
      await settle();
      this.look();
    }
    if (cost > this.bytes) return false;
    this.bytes -= cost;
    return true;
  }

  /** For what is not covered. A huge page that doesn't fit is no danger: the kernel gives a small one instead. */
  writeWithCare(address: number, bytes: Buffer, write: (address: number, bytes: Buffer) => void): void {
    for (let at = 0; at < bytes.length; ) {
      const part = bytes.subarray(at, roundDown(address + at, HUGE_PAGE_BYTES) + HUGE_PAGE_BYTES - address);
      if (this.bytes < BLOCK_COST_BYTES) {
        if (this.look() < part.length + SLACK_BYTES) this.checkRoom(part.length + SLACK_BYTES);
      }
      this.bytes = Math.max(0, this.bytes - BLOCK_COST_BYTES);
      write(address + at, part);
      at += part.length;
    }
  }

  private checkRoom(bytes: number): void {
    const shortage = findShortage(() => this.demand.atWorst(bytes));
    if (shortage) throw noRoom(`${shortage.pool.name} ran out of memory during the restore`);
  }

  /** Gives the least room of any pool, and allows half of it: the rest is for what others take before the next look. */
  private look(): number {
    const roomBytes = Math.min(...this.demand.readPools().map((pool) => pool.roomBytes));
    this.bytes = Math.min(MAX_ALLOWANCE_BYTES, roomBytes / 2);
    return roomBytes;
  }
}
