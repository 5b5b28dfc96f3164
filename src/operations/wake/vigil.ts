// The time between two looks at dumped processes, for all that wait beside some: `dump --wake`, the watcher and the keeper.
import { closeSync, writeSync } from 'node:fs';
import { bind } from '../../sys/libc.ts';
import { O_CLOEXEC } from './epoll.ts';
import { awaitInput, type InputWatch } from './input.ts';

/** Input ends a sleep at once. This is for signals, locks and deadlines, which nothing announces. */
export const LISTEN_MS = 250;
/** The wait for input needs one of Node's threads, and a stalled disk may have them all. */
const GRACE_MS = 20;
const ONE = new BigUint64Array([1n]);

const eventfd = bind('int eventfd(unsigned int, int)');

export class Vigil {
  /** The dumps and restores that have begun. The end of one ends a sleep. */
  readonly underWay = new Set<Promise<void>>();
  private interrupt = (): void => {};

  track(work: Promise<void>): Promise<void> {
    const tracked = work.finally(() => {
      this.underWay.delete(tracked);
      this.wake();
    });
    this.underWay.add(tracked);
    return tracked;
  }

  wake(): void {
    this.interrupt();
  }

  /** Until `wake`, input or the end of `ms`. If it is given `hasNews`, it asks that every LISTEN_MS, and ends on a yes. */
  async sleep(ms: number, inputs: readonly InputWatch[], hasNews?: () => boolean): Promise<void> {
    const steps = hasNews ? Math.ceil(ms / LISTEN_MS) : 1;
    for (let left = steps - 1; !(await this.wait(ms / steps, inputs)) && left > 0; left--) {
      try {
        if (hasNews?.()) return;
      } catch {
        // The look meets the same trouble, and reports it.
        return;
      }
    }
  }

  /** False if the time has run out. */
  private async wait(ms: number, inputs: readonly InputWatch[]): Promise<boolean> {
    // It ends the wait for input early, or a few wakings in a row would leave no thread to listen with.
    let bell = inputs.length > 0 ? eventfd()(0, O_CLOEXEC) : -1;
    let timer: NodeJS.Timeout | undefined;
    const isEarly = await new Promise<boolean>((resolve) => {
      this.interrupt = () => resolve(true);
      timer = setTimeout(resolve, inputs.length > 0 ? ms + GRACE_MS : ms, false);
      if (inputs.length === 0) return;
      void awaitInput([...inputs, { fd: bell }], ms)
        .finally(() => {
          if (bell >= 0) closeSync(bell);
          bell = -1;
        })
        .then(resolve, () => {});
    });
    clearTimeout(timer);
    if (bell >= 0) writeSync(bell, ONE);
    return isEarly;
  }
}
