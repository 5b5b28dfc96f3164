// What `watch` and `dump --wake` share: jobs wait for them, so they wait for nobody.

import { bind } from '../sys/libc.ts';
import { startOutputQueues } from '../sys/output-queue.ts';
import { count } from '../text/figures.ts';
import { leaveTerminalSettings } from './hang-up.ts';
import { warn } from './output.ts';
import { onStreamError } from './stdio.ts';
import { wasStopRequested } from './stop-request.ts';

/** The last writes get half a second, in so many turns of the event loop that a crowded machine has time for them too. */
const PARTING = { turns: 25, turnMs: 20 } as const;

/** `process.exit` would wait for the thread pool, and so for a write that never ends. */
const exitNow = bind('void _exit(int)');

function exitAfter(turns: number): void {
  if (turns === 0) exitNow()(Number(process.exitCode ?? 0));
  setTimeout(() => exitAfter(turns - 1), PARTING.turnMs).unref();
}

/** No output blocks from now on. After disposal, a command that was asked to stop ends without what nobody reads. */
export function neverWaitForOutput(): Disposable {
  leaveTerminalSettings();
  startOutputQueues({
    onError: onStreamError,
    onDropped: (lines) => warn(`the output was not being read, and lacks ${count(lines, 'line')}`),
  });
  return { [Symbol.dispose]: () => void (wasStopRequested() && exitAfter(PARTING.turns)) };
}
