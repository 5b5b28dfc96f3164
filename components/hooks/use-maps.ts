// What `dumptop maps` says, for the maps view and the dump dialog.
import { useEffect, useMemo, useRef, useState } from 'react';
import type { MapsSummary } from '../../src/operations/maps-report.ts';
import type { Order } from '../../src/tui/look/columns.ts';
import { isReadingDue, takeReading } from '../../src/tui/state/maps.ts';
import type { MapsState, Member } from '../../src/tui/state/state.ts';
import { type MapsRow, outline, sortGroups } from '../../src/tui/tables/maps-rows.ts';
import { useOperations, useScreen, useSystem } from './use-screen.ts';

/** Looking for pages of zeros takes a second or so from here on, so a first reading does without. */
const QUICK_FROM_BYTES = 2 * 2 ** 30;
/** Beyond this many processes, reading each would take longer than anyone reads the dialog. */
const MAX_SUMMARIES = 8;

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

/** Undefined until all have been read. */
export function useMapsSummaries(members: readonly Member[]): readonly MapsSummary[] | undefined {
  const { readSummaries } = useOperations();
  const [summaries, setSummaries] = useState<readonly MapsSummary[]>();
  useEffect(() => {
    const closing = new AbortController();
    const pids = members.map(({ pid }) => pid);
    if (pids.length <= MAX_SUMMARIES) void readSummaries(pids, closing.signal).then(setSummaries);
    return () => closing.abort();
  }, [members, readSummaries]);
  return summaries;
}
