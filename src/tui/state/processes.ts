import { withDescendants } from '../../processes/family.ts';
import type { Process } from '../../processes/process.ts';
import type { Order } from '../look/columns.ts';
import type { SystemSnapshot } from '../system.ts';
import { changeSettings, takeSnapshot } from './screen.ts';
import { keepSomeSelected, select } from './selection.ts';
import { toggled, withItems } from './sets.ts';
import { FIRST_ROW, type ProcessesState, type ScreenState } from './state.ts';

const SHIFT_CELLS = 8;

function change(state: ScreenState, changes: Partial<ProcessesState>): ScreenState {
  return { ...state, processes: { ...state.processes, ...changes } };
}

export function narrowProcesses(state: ScreenState, to: Partial<Pick<ProcessesState, 'filter' | 'uids'>>): ScreenState {
  return keepSomeSelected(change(state, to), 'processes');
}

/** Whoever sorts wants to see the top. */
export function sortProcesses(state: ScreenState, { by, isDescending }: Order): ScreenState {
  return select(changeSettings(state, { sortBy: by, isDescending }), 'processes', FIRST_ROW);
}

export function toggleSetting(state: ScreenState, name: 'isTree' | 'showsKernelThreads' | 'showsPaths'): ScreenState {
  return changeSettings(state, { [name]: !state.settings[name] });
}

/** The selection goes from a process to its application, and from an application to its first process. */
export function groupProcesses(state: ScreenState, isByApplication: boolean, system: SystemSnapshot): ScreenState {
  const { key } = state.selections.processes;
  const fallback = isByApplication
    ? system.applications.find(({ members }) => members.some((member) => member.key === key))?.key
    : state.system.applications.find((application) => application.key === key)?.members[0]?.key;
  return keepSomeSelected(changeSettings(takeSnapshot(state, system), { isByApplication }), 'processes', fallback);
}

/** For the key of an application, or of one of its processes. */
export function toggleApplication(state: ScreenState, rowKey: string): ScreenState {
  const isMeant = ({ key }: { readonly key: string }): boolean => key === rowKey;
  const key = state.system.applications.find((one) => isMeant(one) || one.members.some(isMeant))?.key ?? rowKey;
  return keepSomeSelected(change(state, { unfolded: toggled(state.processes.unfolded, key) }), 'processes', key);
}

/** For a row that stands for several dumped ones. The selection goes to that row. */
export function toggleDumps(state: ScreenState, key: string): ScreenState {
  const unfolded = toggled(state.processes.unfolded, key);
  return select(change(state, { unfolded }), 'processes', { ...state.selections.processes, key });
}

export function rememberSearch(state: ScreenState, query: string): ScreenState {
  return change(state, { query });
}

export function toggleFold(state: ScreenState, { key }: Process): ScreenState {
  return change(state, { folded: toggled(state.processes.folded, key) });
}

/** All are tagged, unless all were. */
export function toggleTags(state: ScreenState, processes: readonly Process[]): ScreenState {
  const { tagged } = state.processes;
  if (!processes.every((process) => tagged.has(process)))
    return change(state, { tagged: withItems(tagged, processes) });
  return change(state, { tagged: new Set([...tagged].filter((process) => !processes.includes(process))) });
}

export function tagFamilies(state: ScreenState, roots: readonly Process[]): ScreenState {
  return change(state, { tagged: withItems(state.processes.tagged, withDescendants(roots, state.system.processes)) });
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
