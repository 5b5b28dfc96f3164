// A ring that is registered with a thread needs no descriptor and no mapping, so only a call from that thread shows it.
// Nothing shows which ring it is, and so whether it has requests in flight.
import { constants } from 'node:os';
import type { Call } from '../../../arch/cpu.ts';
import { pinnedRefusal } from '../../hazards/index.ts';

const IORING_ENTER_REGISTERED_RING = 16;
const REGISTERED_RINGS = 16;
const { EBADF, EINVAL, ENOSYS } = constants.errno;

/** It submits nothing, and waits for nothing. */
export const ringCall = (index: number): Call => ({
  name: 'io_uring_enter',
  args: [index, 0, 0, IORING_ENTER_REGISTERED_RING],
});

/** From the result of a thread's `ringCall(0)`. */
export const hasUsedRing = (result: number): boolean => result !== -EINVAL && result !== -ENOSYS;

/** `first` is that result. `ask` has the thread make a call, and gives undefined for one that it may not make. */
export async function checkHasNoRing(first: number, ask: (call: Call) => Promise<number | undefined>): Promise<void> {
  if (!hasUsedRing(first)) return;
  // EBADF says that the place is empty.
  let result = first;
  for (let index = 1; index < REGISTERED_RINGS && result === -EBADF; index++)
    result = (await ask(ringCall(index))) ?? result;
  if (result !== -EBADF) throw pinnedRefusal('it uses an io_uring that is registered with a thread');
}
