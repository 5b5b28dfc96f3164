// Letting a held process's io_uring requests finish. Held, it submits no more, but the kernel completes most of them in
// the thread that submitted them. So each such thread makes a call now and then.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Call } from '../../../arch/cpu.ts';
import { isFrozen } from '../../../proc/freezer.ts';
import { pinnedRefusal } from '../../hazards/index.ts';
import { readRequests } from '../../hazards/io-uring.ts';
import type { OpenFile } from '../../hazards/subject.ts';
import { callInPlace, findCallRefusal } from '../calls-in-place/call-in-place.ts';
import type { Attachment } from '../holding/attach.ts';
import { PassingRefusal } from '../holding/passing-refusal.ts';
import type { HeldThread } from '../holding/threads.ts';
import { checkHasNoRing, hasUsedRing, ringCall } from './registered-rings.ts';

const IORING_ENTER_GETEVENTS = 1;
const WORK_LIMIT_MS = 500;
const LOOK_EVERY_MS = 5;

const inFlight = (): PassingRefusal =>
  new PassingRefusal('it has io_uring requests in flight, which may use its memory', 'Try again when it is idle.');

async function tryCall(attachment: Attachment, thread: HeldThread, call: Call): Promise<number | undefined> {
  return findCallRefusal(attachment, thread, { call }) ? undefined : callInPlace(attachment, thread, call);
}

/** Parking asks for registered rings too, but only once the image is written. */
async function findSubmitters(attachment: Attachment, threads: readonly HeldThread[]): Promise<HeldThread[]> {
  const submitters: HeldThread[] = [];
  for (const thread of isFrozen(attachment.tid) ? [] : threads) {
    const result = await tryCall(attachment, thread, ringCall(0));
    if (result === undefined || !hasUsedRing(result)) continue;
    await checkHasNoRing(result, (call) => tryCall(attachment, thread, call));
    submitters.push(thread);
  }
  return submitters;
}

function isAtWork(pid: number, ring: OpenFile): boolean {
  const requests = readRequests(pid, ring);
  if (requests === 'waiting') throw inFlight();
  if (requests === 'uncountable') throw pinnedRefusal('its io_uring may have requests in flight that its counts hide');
  if (requests === undefined) throw pinnedRefusal("it uses an io_uring whose queues can't be read");
  return requests === 'working';
}

/** Returns once no request can touch the process's memory, for as long as its threads submit none. */
export async function settleRings(
  pid: number,
  attachment: Attachment,
  threads: readonly HeldThread[],
  rings: readonly OpenFile[],
): Promise<void> {
  const submitters = await findSubmitters(attachment, threads);
  const started = Date.now();
  for (;;) {
    const atWork = rings.filter((ring) => isAtWork(pid, ring));
    if (atWork.length === 0) return;
    if (Date.now() - started > WORK_LIMIT_MS) throw inFlight();
    await sleep(LOOK_EVERY_MS);
    for (const { fd } of atWork) {
      // It submits nothing, and waits for nothing.
      const collect: Call = { name: 'io_uring_enter', args: [fd, 0, 0, IORING_ENTER_GETEVENTS] };
      for (const thread of submitters) await tryCall(attachment, thread, collect);
    }
  }
}
