import { setTimeout as sleep } from 'node:timers/promises';
import type { Engine } from '../engine.ts';
import { PtraceHold } from './hold.ts';
import { type Attachment, attach, attachRunning } from './holding/attach.ts';
import { PassingRefusal } from './holding/passing-refusal.ts';
import { releaseRingWorkers } from './holding/ring-workers.ts';
import { PtraceRestore } from './restore.ts';

const TRYING_LIMIT_MS = 2000;
const TRY_EVERY_MS = 50;

/** The process is let go if `adopt` throws. */
async function handOver<T>(attachment: Attachment, adopt: (attachment: Attachment) => T | Promise<T>): Promise<T> {
  try {
    return await adopt(releaseRingWorkers(attachment));
  } catch (error) {
    attachment[Symbol.dispose]();
    throw error;
  }
}

export const ptraceEngine: Engine = {
  name: 'ptrace',

  async hold(target, options) {
    const started = Date.now();
    for (let tries = 1; ; tries++) {
      try {
        const { attachment, threads } = await attachRunning(target, (attachment, threads) => ({ attachment, threads }));
        return await handOver(attachment, (seized) => PtraceHold.take(target, seized, threads, options));
      } catch (error) {
        if (!(error instanceof PassingRefusal)) throw error;
        if (tries >= error.leastTries && Date.now() - started > TRYING_LIMIT_MS) throw error;
      }
      await sleep(TRY_EVERY_MS);
    }
  },

  async holdAgain(target, image) {
    const { PtraceHoldAgain } = await import('./hold-again.ts');
    return handOver(await attach(target), (attachment) => PtraceHoldAgain.take(target, attachment, image));
  },

  async beginRestore(target, options) {
    return handOver(await attach(target), (attachment) => new PtraceRestore(target, attachment, options));
  },
};
