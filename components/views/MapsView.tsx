import type { ReactElement } from 'react';
import { explainArea } from '../../src/operations/reports/maps-report.ts';
import { MAPS_KEYS, MOVE_KEYS } from '../../src/tui/keymap.ts';
import { mapsSummaryHeight } from '../../src/tui/layout.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import { foldAllGroups, foldGroup, leaveMaps, searchAreas, sortAreas } from '../../src/tui/state/maps.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import type { MapsState } from '../../src/tui/state/state.ts';
import { mapsColumns } from '../../src/tui/tables/maps-columns.ts';
import { type MapsRow, mapsOrder } from '../../src/tui/tables/maps-rows.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useAreaReadings, useAreaRows } from '../hooks/use-maps.ts';
import { useDispatch, useOperations, useScreenState } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { useSorting } from '../hooks/use-sorting.ts';
import { TextPane } from '../Pane.tsx';
import { Table } from '../Table.tsx';
import { MapsSummary } from './MapsSummary.tsx';

const KEYS = [...MAPS_KEYS, ...MOVE_KEYS];

function describeRow(row: MapsRow | undefined): Array<Spans | false> {
  if (!row?.area) return [[row?.label ?? '']];
  const { area } = row;
  return [
    [[area.verdict, 'strong'], `: ${explainArea(area)}`],
    [`${area.start}-${area.end} ${area.permissions}`],
    area.name !== '' && [area.name],
  ];
}

function describeNone({ reading }: MapsState): string {
  if (!reading) return 'Reading the areas…';
  return reading.report ? 'No area matches.' : reading.complaint;
}

/** What a dump would do with each area of one process. */
export function MapsView(): ReactElement {
  const dispatch = useDispatch();
  const { confirmDump, restoreChosen } = useOperations();
  const maps = useScreenState((state) => state.maps as MapsState);
  const { process, query } = maps;
  const { width, height } = useViewSize();
  const above = mapsSummaryHeight({ width, height });
  const below = Math.min(1, height - above);

  const reload = useAreaReadings(maps);
  const columns = mapsColumns(maps.opened);
  const sorting = useSorting(columns, mapsOrder, sortAreas);
  const selection = useSelection('maps', useAreaRows(maps, sorting.order), height - above - below - 1);
  const group = selection.current?.group ?? '';
  const search = (text: string): undefined => void dispatch(searchAreas, text);
  useKeys(KEYS, {
    ...selection.actions,
    ...sorting.actions,
    leave: () => dispatch(leaveMaps),
    fold: () => dispatch(foldGroup, group),
    open: () => dispatch(foldGroup, group, true),
    close: () => dispatch(foldGroup, group, false),
    foldAll: () => dispatch(foldAllGroups, group),
    dump: () => confirmDump([process]),
    restore: () => restoreChosen([process]),
    search: () => dispatch(openPrompt, { label: 'Search', text: query, onChange: search, onCancel: () => search('') }),
    reload,
  });
  const note = joinFitting([query !== '' && fact('search', query), ...describeRow(selection.current)], width);
  return (
    <>
      <MapsSummary process={process} summary={maps.reading?.report} size={{ width, height: above }} />
      <Table
        columns={columns}
        selection={selection}
        sorting={sorting}
        empty={describeNone(maps)}
        width={width}
        height={height - above - below}
        top={above}
        onClick={(row) => row.level === 'group' && dispatch(foldGroup, row.group)}
      />
      <TextPane lines={[note]} width={width} height={below} />
    </>
  );
}
