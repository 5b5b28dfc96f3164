import { randomBytes } from 'node:crypto';
import { listDescendants } from '../../src/processes/family.ts';
import { compile } from './programs.ts';
import { startReady } from './screen.ts';

/** No other process on the machine has it. */
export const uniqueName = () => `fam-${randomBytes(4).toString('hex')}`;

/** test/programs/family.c, which says what the sizes are. */
export async function startFamily({
  name = uniqueName(),
  children = 2,
  own = 4,
  forked = 0,
  shared = 0,
  file = '',
} = {}) {
  const args = [name, children, own, forked, shared, ...(file ? [file] : [])].map(String);
  const parent = await startReady(compile('family'), ...args);
  return { ...parent, name, pids: [parent.pid, ...listDescendants([parent.pid])] };
}
