import { setTimeout as sleep } from 'node:timers/promises';
import type { Target } from '../../proc/target.ts';
import type { Engine, HoldOptions } from '../engine.ts';
import { PtraceHold } from './hold.ts';
import { type Attachment, attach, attachRunning } from './holding/attach.ts';
import { PassingRefusal } from './holding/passing-refusal.ts';
import { releaseRingWorkers } from './holding/ring-workers.ts';
import { PtraceRestore } from './restore.ts';

const TRYING_LIMIT_MS = 2000;
const TRY_EVERY_MS = 50;

async function holdOnce(target: Target, options: HoldOptions): Promise<PtraceHold> {
  const { attachment, threads } = await attachRunning(target, (attachment, threads) => ({ attachment, threads }));
  try {
    return await PtraceHold.take(target, releaseRingWorkers(attachment), threads, options);
  } catch (error) {
    attachment[Symbol.dispose]();
    throw error;
  }
}

async function attachParked<T>(target: Target, adopt: (attachment: Attachment) => T | Promise<T>): Promise<T> {
  const attachment = await attach(target);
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
        return await holdOnce(target, options);
      } catch (error) {
        if (!(error instanceof PassingRefusal)) throw error;
        if (tries >= error.leastTries && Date.now() - started > TRYING_LIMIT_MS) throw error;
      }
      await sleep(TRY_EVERY_MS);
    }
  },

  async holdAgain(target, image) {
    const { PtraceHoldAgain } = await import('./hold-again.ts');
    return attachParked(target, (attachment) => PtraceHoldAgain.take(target, attachment, image));
  },

  beginRestore(target, options) {
    return attachParked(target, (attachment) => new PtraceRestore(target, attachment, options));
  },
};
