import type { Engine } from '../engine.ts';
import { DumpFile } from './dump-file.ts';
import { findFrozenRefusal } from './failures.ts';
import { ModuleHold } from './hold.ts';
import { ModuleRestore } from './restore.ts';

export const moduleEngine: Engine = {
  name: 'module',

  async hold(target, { includeShared }) {
    const refusal = findFrozenRefusal(target);
    if (refusal) throw refusal;
    return DumpFile.hold(target, includeShared ? 'hold include-shared' : 'hold', (file) => new ModuleHold(file));
  },

  beginRestore(target) {
    return DumpFile.hold(target, 'hold', (file) => new ModuleRestore(file));
  },
};
