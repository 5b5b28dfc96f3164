import { Failure } from '../errors.ts';
import type { Engine, EngineName } from './engine.ts';

export const ENGINE_CHOICES = ['auto', 'module', 'ptrace'] as const;
export type EngineChoice = (typeof ENGINE_CHOICES)[number];

/** The engine that a dump would use. */
export function chooseEngine(choice: EngineChoice): EngineName {
  return choice === 'auto' ? 'ptrace' : choice;
}

export async function loadEngine(name: EngineName): Promise<Engine> {
  if (name === 'module') throw new Failure('refused', 'the module is not loaded', 'See `dumptop doctor`.');
  return (await import('./ptrace/index.ts')).ptraceEngine;
}
