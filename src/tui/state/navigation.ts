// Which view is shown.
import { narrowProcesses } from './processes.ts';
import { type PageName, type ScreenState, TABS, type Tab, type ViewName } from './state.ts';

export function viewOf({ isHelpOpen, maps, tab }: ScreenState): ViewName {
  if (isHelpOpen) return 'help';
  return maps ? 'maps' : tab;
}

export function showTab(state: ScreenState, tab: Tab): ScreenState {
  return { ...state, tab, maps: undefined, isHelpOpen: false };
}

export function stepTab(state: ScreenState, step: 1 | -1): ScreenState {
  return showTab(state, TABS.at((TABS.indexOf(state.tab) + step) % TABS.length) as Tab);
}

/** The key of a view leads back too. */
export function toggleTab(state: ScreenState, tab: Tab): ScreenState {
  return showTab(state, viewOf(state) === tab ? 'processes' : tab);
}

/** To the processes, and from there to all of them. */
export function goBack(state: ScreenState): ScreenState {
  const { filter, uids } = state.processes;
  const isNarrowed = viewOf(state) === 'processes' && (filter !== '' || uids !== undefined);
  return isNarrowed ? narrowProcesses(state, { filter: '', uids: undefined }) : showTab(state, 'processes');
}

export function scrollPage(state: ScreenState, page: PageName, top: number): ScreenState {
  return { ...state, pageTops: { ...state.pageTops, [page]: top } };
}

export function openHelp(state: ScreenState): ScreenState {
  return scrollPage({ ...state, isHelpOpen: true }, 'help', 0);
}

export function closeHelp(state: ScreenState): ScreenState {
  return { ...state, isHelpOpen: false };
}
