import type { Process } from '../../processes/process.ts';
import { restAfter } from '../../sys/rest.ts';
import type { Order } from '../look/columns.ts';
import { type AreaGroup, groupAreas } from '../tables/maps-rows.ts';
import { operationOn } from './running.ts';
import { changeSettings } from './screen.ts';
import { keepSomeSelected, select } from './selection.ts';
import { toggled, withItems } from './sets.ts';
import { FIRST_ROW, type MapsReading, type MapsState, type ScreenState } from './state.ts';

/** The areas are read again once the size has drifted by this much, after a rest of so many times the last reading. */
const DRIFT = 0.01;
const REST = { leastMs: 0, factor: 10 };
/** A group of up to this many areas starts open. */
const SMALL_GROUP = 8;

const keysOf = (groups: readonly AreaGroup[]): string[] => groups.map(({ row }) => row.key);

/** If the selected row goes, that of `fallback` or the first takes over. */
function change(state: ScreenState, how: (maps: MapsState) => Partial<MapsState>, fallback?: string): ScreenState {
  if (!state.maps) return state;
  return keepSomeSelected({ ...state, maps: { ...state.maps, ...how(state.maps) } }, 'maps', fallback);
}

export function openMaps(state: ScreenState, process: Process): ScreenState {
  return select({ ...state, maps: { process, query: '', groups: [], opened: new Set() } }, 'maps', FIRST_ROW);
}

/** A search is cleared first. */
export function leaveMaps(state: ScreenState): ScreenState {
  return state.maps?.query ? searchAreas(state, '') : { ...state, maps: undefined };
}

export function takeReading(state: ScreenState, reading: MapsReading): ScreenState {
  return change(state, ({ query, opened, reading: last }) => {
    const groups = groupAreas(reading.report?.areas ?? [], query);
    const opening = last?.report ? [] : groups.filter(({ members }) => query !== '' || members.length <= SMALL_GROUP);
    return { reading, groups, opened: withItems(opened, keysOf(opening)) };
  });
}

export function searchAreas(state: ScreenState, query: string): ScreenState {
  return change(state, ({ reading, opened }) => {
    const groups = groupAreas(reading?.report?.areas ?? [], query);
    return { query, groups, opened: query === '' ? opened : withItems(opened, keysOf(groups)) };
  });
}

/** Without `isOpen`, the opposite of now. */
export function foldGroup(state: ScreenState, group: string, isOpen?: boolean): ScreenState {
  return change(state, ({ opened }) => ({ opened: toggled(opened, group, isOpen) }), group);
}

export function foldAllGroups(state: ScreenState, selectedGroup: string): ScreenState {
  const foldAll = ({ groups, opened }: MapsState): Partial<MapsState> => {
    const keys = keysOf(groups);
    return { opened: keys.every((key) => opened.has(key)) ? new Set() : withItems(opened, keys) };
  };
  return change(state, foldAll, selectedGroup);
}

export function sortAreas(state: ScreenState, { by, isDescending }: Order): ScreenState {
  return select(changeSettings(state, { mapsSortBy: by, mapsIsDescending: isDescending }), 'maps', FIRST_ROW);
}

export function isReadingDue({ maps, system, running }: ScreenState, now: number): boolean {
  if (!maps) return false;
  const { process, reading } = maps;
  if (!reading || reading.isQuick) return true;
  if (!reading.report || operationOn(running, process.pid)) return false;
  if (system.find(process.pid) !== process) return true;
  const drift = Math.abs(process.rssBytes - reading.rssBytes);
  if (reading.report.dumped !== process.isDumped) return drift > 0;
  return drift > DRIFT * reading.rssBytes && now > reading.endedAt + restAfter(reading.tookMs, REST);
}
