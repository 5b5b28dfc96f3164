// The child of src/client/standby.ts: it loads all that a dump or a restore needs, and waits to be told which.
import { loadEngine } from '../../engine/select.ts';
import { Failure } from '../../errors.ts';
import { crc32 } from '../../image/crc.ts';
import { hasZstd } from '../../image/zstd.ts';
import { bindAll } from '../../sys/libc.ts';
import { lockMemory } from '../../watch/lock-memory.ts';
import { bareProgram } from '../bare-program.ts';
import { channel } from '../channel.ts';
import { defineDump } from '../define-dump.ts';
import { defineRestore } from '../define-restore.ts';

/** Only code. Whatever it read now of the store or the machine would be out of date when its command comes. */
async function loadCode(): Promise<void> {
  await Promise.all([import('./dump.ts'), import('./restore.ts'), loadEngine('ptrace')]);
  bindAll();
  hasZstd();
  crc32(Buffer.alloc(1));
  lockMemory();
}

export async function runStandBy(): Promise<void> {
  if (!channel) throw new Failure('usage', 'only a watcher starts this command');
  const program = bareProgram();
  defineDump(program);
  defineRestore(program);
  // What fails here fails again in the command, which reports it.
  await loadCode().catch(() => {});
  const assignment = await channel.awaitAssignment();
  if (assignment) await program.parseAsync(assignment.args, { from: 'user' });
}
