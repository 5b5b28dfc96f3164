// The data of the processes view.
import { useEffect, useMemo } from 'react';
import { ProcessHistory } from '../../src/processes/history.ts';
import type { Process } from '../../src/processes/process.ts';
import { type ProcessRow, processesOf } from '../../src/processes/rows.ts';
import { countDumpedRows } from '../../src/tui/layout.ts';
import type { SortableColumn } from '../../src/tui/look/columns.ts';
import { applicationRows } from '../../src/tui/tables/application-rows.ts';
import { processColumns } from '../../src/tui/tables/process-columns.ts';
import { processRows } from '../../src/tui/tables/process-rows.ts';
import { useOperations, useScreen, useScreenFields, useScreenState, useSystem } from './use-screen.ts';
import type { SelectedRows } from './use-selection.ts';

export function useProcessRows(): readonly ProcessRow[] {
  const areNamed = useScreen().options.pid !== undefined;
  const processes = useScreenState(({ system }) => system.processes);
  const mostDumpedRows = useScreenState(countDumpedRows);
  const choices = useScreenFields(({ settings, system: { users }, processes: { filter, uids, folded, unfolded } }) => ({
    settings,
    users,
    filter,
    uids,
    folded,
    unfolded,
    areNamed,
    mostDumpedRows,
  }));
  // An application's figures are sums, which each close reading changes.
  const grouped = useScreenState(({ system, settings }) => (settings.isByApplication ? system : undefined));
  return useMemo(
    () => (grouped ? applicationRows(grouped, choices) : processRows(processes, choices)),
    [grouped, processes, choices],
  );
}

export function useProcessColumns(): ReadonlyArray<SortableColumn<ProcessRow>> {
  const facts = useScreenFields(({ system, settings, running, processes: { shift } }) => ({
    system,
    settings,
    running,
    shift,
  }));
  return useMemo(() => processColumns(facts), [facts]);
}

/** Has the processes in sight read more closely after each frame. It costs nothing where that isn't due. */
export function useCloseReadings({ visible, current }: SelectedRows<ProcessRow>): void {
  const { readDetails, readSharedMemory } = useOperations();
  useEffect(() => {
    void readDetails(visible.flatMap(processesOf), current?.process);
    void readSharedMemory(
      visible.flatMap(({ process, application }) => (application ? [] : process)),
      visible.flatMap(({ application }) => (application?.kind === 'dumps' ? [] : (application ?? []))),
    );
  });
}

/** That of a process that has only just been selected starts with what the table knows. */
export function useProcessHistory(process: Process | undefined): ProcessHistory {
  const { history } = useSystem();
  if (history.process === process) return history;
  const fresh = new ProcessHistory();
  fresh.follow(process);
  return fresh;
}
