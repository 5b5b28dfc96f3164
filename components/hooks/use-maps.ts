// What `dumptop maps` says, for the maps view.
import { useEffect, useMemo, useRef } from 'react';
import type { Order } from '../../src/tui/look/columns.ts';
import { isReadingDue, takeReading } from '../../src/tui/state/maps.ts';
import type { MapsState } from '../../src/tui/state/state.ts';
import { type MapsRow, outline, sortGroups } from '../../src/tui/tables/maps-rows.ts';
import { useScreen, useSystem } from './use-screen.ts';

/** Looking for pages of zeros takes a second or so from here on, so a first reading does without. */
const QUICK_FROM_BYTES = 2 * 2 ** 30;

export function useAreaRows({ groups, opened }: MapsState, order: Order): readonly MapsRow[] {
  const sorted = useMemo(() => sortGroups(groups, order), [groups, order]);
  return useMemo(() => outline(sorted, opened), [sorted, opened]);
}

/** Reads the areas at first, and whenever they are out of date. Returns what reads them now. */
export function useAreaReadings({ process, reading }: MapsState): () => void {
  const { store, operations } = useScreen();
  const underWay = useRef<AbortController>(undefined);
  const read = async (): Promise<void> => {
    if (underWay.current) return;
    underWay.current = new AbortController();
    const { signal } = underWay.current;
    const result = await operations.readAreas(process, !reading && process.rssBytes >= QUICK_FROM_BYTES, signal);
    underWay.current = undefined;
    if (!signal.aborted) store.dispatch(takeReading, result);
  };
  // Each refresh may make a reading due.
  useSystem();
  useEffect(() => {
    if (isReadingDue(store.state, performance.now())) void read();
  });
  useEffect(() => () => underWay.current?.abort(), []);
  return read;
}
