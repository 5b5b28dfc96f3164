import { withDescendants } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import type { Order } from '../look/columns.ts';
import { changeSettings } from './screen.ts';
import { keepSomeSelected, select } from './selection.ts';
import { toggled, withItems } from './sets.ts';
import { FIRST_ROW, type ProcessesState, type ScreenState } from './state.ts';

const SHIFT_CELLS = 8;

function change(state: ScreenState, changes: Partial<ProcessesState>): ScreenState {
  return { ...state, processes: { ...state.processes, ...changes } };
}

export function narrowProcesses(state: ScreenState, to: Partial<Pick<ProcessesState, 'filter' | 'uid'>>): ScreenState {
  return keepSomeSelected(change(state, to), 'processes');
}

/** Whoever sorts wants to see the top. */
export function sortProcesses(state: ScreenState, { by, isDescending }: Order): ScreenState {
  return select(changeSettings(state, { sortBy: by, isDescending }), 'processes', FIRST_ROW);
}

export function toggleSetting(state: ScreenState, name: 'isTree' | 'showsKernelThreads' | 'showsPaths'): ScreenState {
  return changeSettings(state, { [name]: !state.settings[name] });
}

export function rememberSearch(state: ScreenState, query: string): ScreenState {
  return change(state, { query });
}

export function toggleFold(state: ScreenState, { key }: Process): ScreenState {
  return change(state, { folded: toggled(state.processes.folded, key) });
}

export function toggleTag(state: ScreenState, process: Process): ScreenState {
  return change(state, { tagged: toggled(state.processes.tagged, process) });
}

export function tagFamily(state: ScreenState, root: Process): ScreenState {
  return change(state, { tagged: withItems(state.processes.tagged, withDescendants([root], state.system.processes)) });
}

export function untagAll(state: ScreenState): ScreenState {
  return change(state, { tagged: new Set() });
}

export function scrollCommandsBack(state: ScreenState): ScreenState {
  return change(state, { shift: Math.max(0, state.processes.shift - SHIFT_CELLS) });
}

/** As long as one of the commands in sight has more to show. */
export function scrollCommandsOn(state: ScreenState, inSight: readonly Process[]): ScreenState {
  const shift = state.processes.shift + SHIFT_CELLS;
  return inSight.some(({ command }) => command.length > shift) ? change(state, { shift }) : state;
}
