import type { Engine } from '../engine.ts';
import { attach, attachRunning } from './attach.ts';
import { PtraceHold } from './hold.ts';
import { PtraceRestore } from './restore.ts';

export const ptraceEngine: Engine = {
  name: 'ptrace',

  hold(target, options) {
    return attachRunning(target, (attachment, threads) => new PtraceHold(target, attachment, threads, options));
  },

  async beginRestore(target, options) {
    const attachment = await attach(target);
    try {
      return new PtraceRestore(target, attachment, options);
    } catch (error) {
      attachment[Symbol.dispose]();
      throw error;
    }
  },
};
