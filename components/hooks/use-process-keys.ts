import { withDescendants } from '../../src/processes/family.ts';
import type { Process } from '../../src/processes/process.ts';
import { MOVE_KEYS, PROCESS_KEYS } from '../../src/tui/keymap.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { openMaps } from '../../src/tui/state/maps.ts';
import {
  narrowProcesses,
  scrollCommandsBack,
  scrollCommandsOn,
  tagFamily,
  toggleFold,
  toggleSetting,
  toggleTag,
  untagAll,
} from '../../src/tui/state/processes.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import { say } from '../../src/tui/state/screen.ts';
import type { ProcessRow } from '../../src/tui/tables/process-rows.ts';
import { useKeys } from './use-input.ts';
import { useProcessSearch } from './use-process-search.ts';
import { useDispatch, useOperations, useScreenState, useSystem } from './use-screen.ts';
import type { SelectedRows } from './use-selection.ts';
import type { Sorting } from './use-sorting.ts';

const KEYS = [...PROCESS_KEYS, ...MOVE_KEYS];

export function useProcessKeys(selection: SelectedRows<ProcessRow>, sorting: Sorting): void {
  const dispatch = useDispatch();
  const { confirmDump, restoreChosen } = useOperations();
  const { processes } = useSystem();
  const { tagged, filter } = useScreenState((state) => state.processes);
  const search = useProcessSearch(selection);

  const onSelected = (act: (process: Process) => void) => (): void => {
    if (selection.current) act(selection.current.process);
    else dispatch(say, 'No process is selected. Choose one with the arrow keys.');
  };
  const onChosen = (act: (chosen: readonly Process[]) => void): (() => void) =>
    tagged.size > 0 ? () => act([...tagged]) : onSelected((process) => act([process]));
  const setFilter = (text: string): undefined => void dispatch(narrowProcesses, { filter: text });

  const actions = {
    ...selection.actions,
    ...sorting.actions,
    dump: onChosen((chosen) => confirmDump(chosen)),
    dumpTree: onChosen((chosen) => confirmDump(chosen, true)),
    restore: onChosen(restoreChosen),
    restoreTree: onChosen((chosen) => restoreChosen(withDescendants(chosen, processes))),
    signal: onChosen((targets) => dispatch(openDialog, { kind: 'signal', targets })),
    maps: onSelected((process) => dispatch(openMaps, process)),
    search: () => search.start(''),
    searchNext: search.next,
    filter: () =>
      dispatch(openPrompt, { label: 'Filter', text: filter, onChange: setFilter, onCancel: () => setFilter('') }),
    user: () => dispatch(openDialog, { kind: 'user' }),
    tree: () => dispatch(toggleSetting, 'isTree'),
    kernelThreads: () => dispatch(toggleSetting, 'showsKernelThreads'),
    paths: () => dispatch(toggleSetting, 'showsPaths'),
    fold: onSelected((process) => dispatch(toggleFold, process)),
    sortByMemory: () => sorting.sortBy('rss'),
    sortByCpu: () => sorting.sortBy('cpu'),
    sortByPid: () => sorting.sortBy('pid'),
    sortByGrowth: () => sorting.sortBy('growth'),
    sortByIdle: () => sorting.sortBy('idle'),
    tag: onSelected((process) => {
      dispatch(toggleTag, process);
      selection.actions.down();
    }),
    tagTree: onSelected((process) => dispatch(tagFamily, process)),
    untag: () => dispatch(untagAll),
    scrollLeft: () => dispatch(scrollCommandsBack),
    scrollRight: () => {
      const inSight = selection.visible.map(({ process }) => process);
      dispatch(scrollCommandsOn, inSight);
    },
  };
  // As in htop, a digit starts a search for a PID.
  useKeys(KEYS, actions, { onOtherKey: (key) => /^\d$/.test(key) && search.start(key) });
}
