import type { Engine } from '../engine.ts';
import { DumpFile } from './dump-file.ts';
import { findFrozenRefusal } from './failures.ts';
import { ModuleHold } from './hold.ts';
import { ModuleRestore } from './restore.ts';

export const moduleEngine: Engine = {
  name: 'module',

  async hold(target, options) {
    const refusal = findFrozenRefusal(target);
    if (refusal) throw refusal;
    const command = options.includeShared ? 'hold include-shared' : 'hold';
    return DumpFile.hold(target, command, (file) => ModuleHold.take(file, options));
  },

  holdAgain(target, image) {
    return DumpFile.hold(target, 'hold', (file) => ModuleHold.takeAgain(file, image));
  },

  beginRestore(target) {
    return DumpFile.hold(target, 'hold', (file) => new ModuleRestore(file));
  },
};
