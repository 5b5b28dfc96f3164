import { Failure } from '../errors.ts';
import type { Engine, EngineName } from './engine.ts';
import { MOUNT_COMMAND, moduleState } from './module/status.ts';

export const ENGINE_CHOICES = ['auto', 'module', 'ptrace'] as const;
export type EngineChoice = (typeof ENGINE_CHOICES)[number];

/** The engine that a dump would use. */
export function chooseEngine(choice: EngineChoice): EngineName {
  if (choice !== 'auto') return choice;
  return moduleState() === 'ready' ? 'module' : 'ptrace';
}

/** In the order to try them. Only ptrace takes shared memory, and the module takes some processes that ptrace refuses. */
export function listEngines(choice: EngineChoice, hasSharedMemory: () => boolean): [EngineName, ...EngineName[]] {
  const usual = chooseEngine(choice);
  return choice === 'auto' && usual === 'module' && hasSharedMemory() ? ['ptrace', 'module'] : [usual];
}

export async function loadEngine(name: EngineName): Promise<Engine> {
  if (name === 'ptrace') return (await import('./ptrace/index.ts')).ptraceEngine;
  const state = moduleState();
  if (state === 'absent') throw new Failure('refused', 'the module is not loaded', 'See `dumptop doctor`.');
  if (state === 'unmounted') throw new Failure('refused', '/proc/dump is not mounted', `Run \`${MOUNT_COMMAND}\`.`);
  return (await import('./module/index.ts')).moduleEngine;
}
