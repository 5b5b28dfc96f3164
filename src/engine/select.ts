import { Failure } from '../errors.ts';
import type { Target } from '../proc/target.ts';
import { type Engine, type EngineName, type Hold, type HoldOptions, LeftToPtrace } from './engine.ts';
import { MOUNT_COMMAND, moduleState } from './module/status.ts';

export const ENGINE_CHOICES = ['auto', 'module', 'ptrace'] as const;
export type EngineChoice = (typeof ENGINE_CHOICES)[number];

/** The engine that a dump would use. */
export function chooseEngine(choice: EngineChoice): EngineName {
  if (choice !== 'auto') return choice;
  return moduleState() === 'ready' ? 'module' : 'ptrace';
}

export async function loadEngine(name: EngineName): Promise<Engine> {
  if (name === 'ptrace') return (await import('./ptrace/index.ts')).ptraceEngine;
  const state = moduleState();
  if (state === 'absent') throw new Failure('refused', 'the module is not loaded', 'See `dumptop doctor`.');
  if (state === 'unmounted') throw new Failure('refused', '/proc/dump is not mounted', `Run \`${MOUNT_COMMAND}\`.`);
  return (await import('./module/index.ts')).moduleEngine;
}

/** In the order to try them. Only ptrace takes shared memory. */
export function listEngines(choice: EngineChoice, hasSharedMemory: () => boolean): EngineName[] {
  const usual = chooseEngine(choice);
  if (choice !== 'auto' || usual === 'ptrace') return [usual];
  return hasSharedMemory() ? ['ptrace', 'module'] : ['module', 'ptrace'];
}

/** The module sees dangers that ptrace can't, so its other refusals stand. */
function leavesHope(engine: EngineName, error: unknown): boolean {
  if (engine === 'module') return error instanceof LeftToPtrace;
  return error instanceof Failure && (error.kind === 'refused' || error.kind === 'permission');
}

export async function holdWithFirstAble(
  target: Target,
  engines: readonly EngineName[],
  options: HoldOptions,
): Promise<{ engine: EngineName; hold: Hold }> {
  let refusal: unknown;
  for (const engine of engines) {
    try {
      return { engine, hold: await (await loadEngine(engine)).hold(target, options) };
    } catch (error) {
      if (!leavesHope(engine, error)) throw error;
      if (!refusal || !(error instanceof LeftToPtrace)) refusal = error;
    }
  }
  throw refusal;
}
