import type { ReactElement } from 'react';
import { countProcesses, sum } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { detailsHeight } from '../../src/tui/layout.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import { openMaps } from '../../src/tui/state/maps.ts';
import { sortProcesses } from '../../src/tui/state/processes.ts';
import type { ProcessesState } from '../../src/tui/state/state.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { processOrder } from '../../src/tui/tables/process-rows.ts';
import { useProcessKeys } from '../hooks/use-process-keys.ts';
import { useCloseReadings, useProcessColumns, useProcessRows } from '../hooks/use-processes.ts';
import { useDispatch, useScreen, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { useSorting } from '../hooks/use-sorting.ts';
import { TextPane } from '../Pane.tsx';
import { Table } from '../Table.tsx';
import { Details } from './Details.tsx';

function describeChoices({ tagged, filter, uid }: ProcessesState, { users }: SystemSnapshot, width: number): Spans {
  const frees = formatBytes(sum(tagged, ({ freeableBytes }) => freeableBytes));
  const facts: Array<Spans | false> = [
    tagged.size > 0 && [[`${countProcesses(tagged.size)} tagged`, 'strong'], `, frees ${frees}`],
    filter !== '' && fact('filter', filter),
    uid !== undefined && fact('user', users.of(uid)),
  ];
  return joinFitting(facts, width);
}

function describeNone(pids: readonly number[] | undefined, { processes }: SystemSnapshot): string {
  return pids && processes.length === 0 ? `There is no process ${pids.join(' or ')}.` : 'No process matches.';
}

/** The table of processes, over the details of the selected one. */
export function ProcessesView(): ReactElement {
  const dispatch = useDispatch();
  const { options } = useScreen();
  const system = useSystem();
  const choices = useScreenState(({ processes }) => processes);
  const { width, height } = useViewSize();
  const note = describeChoices(choices, system, width);
  const details = detailsHeight({ width, height });
  const below = details || Math.min(height, note.length > 0 ? 1 : 0);

  const columns = useProcessColumns();
  const sorting = useSorting(columns, processOrder, sortProcesses);
  const selection = useSelection('processes', useProcessRows(), height - below - 1);
  useProcessKeys(selection, sorting);
  useCloseReadings(selection);
  return (
    <>
      <Table
        columns={columns}
        selection={selection}
        sorting={sorting}
        empty={describeNone(options.pid, system)}
        width={width}
        height={height - below}
        isTagged={({ process }) => choices.tagged.has(process)}
        onClick={({ process }, wasSelected) => wasSelected && dispatch(openMaps, process)}
      />
      {details > 0 ? (
        <Details process={selection.current?.process} note={note} size={{ width, height: details }} />
      ) : (
        <TextPane lines={[note]} width={width} height={below} />
      )}
    </>
  );
}
