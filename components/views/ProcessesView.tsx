import type { ReactElement } from 'react';
import { type ProcessRow, processesOf } from '../../src/processes/rows.ts';
import { countProcesses, sum } from '../../src/text/figures.ts';
import { formatBytes } from '../../src/text/sizes.ts';
import { detailsHeight } from '../../src/tui/layout.ts';
import { fact, joinFitting, type Spans } from '../../src/tui/look/spans.ts';
import { sortProcesses } from '../../src/tui/state/processes.ts';
import type { ProcessesState } from '../../src/tui/state/state.ts';
import type { SystemSnapshot } from '../../src/tui/system.ts';
import { unfolds } from '../../src/tui/tables/application-rows.ts';
import { processOrder } from '../../src/tui/tables/process-rows.ts';
import type { Size } from '../../src/tui/terminal/terminal.ts';
import { useOpenRow, useProcessKeys } from '../hooks/use-process-keys.ts';
import { useCloseReadings, useProcessColumns, useProcessRows } from '../hooks/use-processes.ts';
import { useScreen, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useViewSize } from '../hooks/use-size.ts';
import { useSorting } from '../hooks/use-sorting.ts';
import { TextPane } from '../Pane.tsx';
import { Table } from '../Table.tsx';
import { ApplicationDetails } from './ApplicationDetails.tsx';
import { Details } from './Details.tsx';

function describeChoices({ tagged, filter, uids }: ProcessesState, { users }: SystemSnapshot, width: number): Spans {
  const frees = formatBytes(sum(tagged, ({ freeableBytes }) => freeableBytes));
  const facts: Array<Spans | false> = [
    tagged.size > 0 && [[`${countProcesses(tagged.size)} tagged`, 'strong'], `, frees ${frees}`],
    filter !== '' && fact('filter', filter),
    uids !== undefined && fact('user', uids.map((uid) => users.of(uid)).join(', ')),
  ];
  return joinFitting(facts, width);
}

function describeNone(pids: readonly number[] | undefined, { processes }: SystemSnapshot): string {
  return pids && processes.length === 0 ? `There is no process ${pids.join(' or ')}.` : 'No process matches.';
}

function RowDetails({ row, ...rest }: { row?: ProcessRow; note: Spans; size: Size }): ReactElement {
  if (!row?.application || !unfolds(row.application)) return <Details process={row?.process} {...rest} />;
  return <ApplicationDetails application={row.application} figures={row.figures} {...rest} />;
}

/** The table of processes or of applications, over the details of the selected one. */
export function ProcessesView(): ReactElement {
  const open = useOpenRow();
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
        isTagged={(row) => processesOf(row).every((process) => choices.tagged.has(process))}
        onClick={(row, wasSelected) => wasSelected && open(row)}
      />
      {details > 0 ? (
        <RowDetails row={selection.current} note={note} size={{ width, height: details }} />
      ) : (
        <TextPane lines={[note]} width={width} height={below} />
      )}
    </>
  );
}
