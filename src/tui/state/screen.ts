// What belongs to no one view.
import type { Binding } from '../keymap.ts';
import type { Tone } from '../look/spans.ts';
import type { Settings } from '../settings.ts';
import type { SystemSnapshot } from '../system.ts';
import type { Size } from '../terminal/terminal.ts';
import type { KeyLayer, ScreenState } from './state.ts';

export function resize(state: ScreenState, size: Size): ScreenState {
  return { ...state, size };
}

/** A process that has ended loses its tag. */
export function takeSnapshot(state: ScreenState, system: SystemSnapshot): ScreenState {
  const { processes } = state;
  const alive = [...processes.tagged].filter((process) => system.find(process.pid) === process);
  if (alive.length === processes.tagged.size) return { ...state, system };
  return { ...state, system, processes: { ...processes, tagged: new Set(alive) } };
}

export function togglePause(state: ScreenState): ScreenState {
  return { ...state, isPaused: !state.isPaused };
}

export function changeSettings(state: ScreenState, changes: Partial<Settings>): ScreenState {
  return { ...state, settings: { ...state.settings, ...changes } };
}

export function say(state: ScreenState, text: string, tone: Tone = 'plain'): ScreenState {
  return { ...state, message: { text, tone } };
}

export function clearMessage(state: ScreenState): ScreenState {
  return state.message ? { ...state, message: undefined } : state;
}

export function setBindings(state: ScreenState, layer: KeyLayer, bindings?: readonly Binding[]): ScreenState {
  return { ...state, bindings: { ...state.bindings, [layer]: bindings } };
}
