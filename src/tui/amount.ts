// How much a dump is to free. All of it is pure.
import { boundImageBytes } from '../engine/copy-pages.ts';
import { HUGE_PAGE_BYTES } from '../proc/page.ts';
import { sum } from '../text/figures.ts';
import { checkAmount, parseSize } from '../text/sizes.ts';
import type { Amount, DumpChoices } from './state/state.ts';

export const SHARES: readonly Amount[] = ['all', '75%', '50%', '25%'];

/** The room may shrink meanwhile, and what the processes hold is an estimate. */
const SAFE_SHARE = 0.95;
/** An image's tables, and the step to the edge of a huge page that a dump may add. */
const SPARE_BYTES = 1.5 * HUGE_PAGE_BYTES;
const MIB = 2 ** 20;

type Choices = Pick<DumpChoices, 'members' | 'place' | 'amount'>;

export function isAmount(text: string): boolean {
  try {
    checkAmount(text);
    return true;
  } catch {
    return false;
  }
}

/**
 * What fits even if it doesn't compress, or 0. It is less than their private memory, since any more would bring in
 * their shared memory, of which a further dump can't take the rest.
 */
export function fittingBytes({ members, place: { room } }: Choices): number {
  if (typeof room === 'string') return 0;
  const ownBytes = sum(members, ({ privateFreeableBytes }) => privateFreeableBytes);
  const framingBytes = boundImageBytes(0, ownBytes) - ownBytes;
  const roomBytes = room.freeBytes - framingBytes - members.length * SPARE_BYTES;
  return Math.max(0, Math.floor((SAFE_SHARE * Math.min(roomBytes, ownBytes)) / MIB) * MIB);
}

/** For `--free`. Undefined for all. */
export function freeOptionOf(choices: Choices): string | undefined {
  const { amount = 'all' } = choices;
  // Where nothing fits, the dump is to refuse, and say why.
  if (amount === 'fits') return `${Math.max(1, fittingBytes(choices) / MIB)}M`;
  return amount === 'all' ? undefined : amount;
}

/** Of processes that can give `wholeBytes`. */
export function wantedBytes(choices: Choices, wholeBytes: number): number {
  const free = freeOptionOf(choices);
  return free === undefined ? wholeBytes : Math.min(wholeBytes, parseSize(free, wholeBytes));
}

/** Some are partly dumped, so their images have a place and a compression already. */
export function addsToImages({ members }: Pick<DumpChoices, 'members'>): boolean {
  return members.some(({ isPartlyDumped }) => isPartlyDumped);
}
