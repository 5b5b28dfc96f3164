import { withDescendants } from '../../src/processes/family.ts';
import type { Process } from '../../src/processes/process.ts';
import { type ProcessRow, processesOf } from '../../src/processes/rows.ts';
import { APPLICATION_KEYS, FOLDED_KEYS, MOVE_KEYS, PROCESS_KEYS } from '../../src/tui/keymap.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { openMaps } from '../../src/tui/state/maps.ts';
import {
  narrowProcesses,
  scrollCommandsBack,
  scrollCommandsOn,
  tagFamilies,
  toggleApplication,
  toggleDumps,
  toggleFold,
  toggleSetting,
  toggleTags,
  untagAll,
} from '../../src/tui/state/processes.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import { say } from '../../src/tui/state/screen.ts';
import { unfolds } from '../../src/tui/tables/application-rows.ts';
import { useKeys } from './use-input.ts';
import { useProcessSearch } from './use-process-search.ts';
import { useDispatch, useOperations, useScreenState, useSystem } from './use-screen.ts';
import type { SelectedRows } from './use-selection.ts';
import type { Sorting } from './use-sorting.ts';

const KEYS = [...PROCESS_KEYS, ...MOVE_KEYS];
const KEYS_ON_FOLDED = [...FOLDED_KEYS, ...MOVE_KEYS];
const KEYS_BY_APPLICATION = [...APPLICATION_KEYS, ...MOVE_KEYS];

/** An application folds or unfolds, and a process shows its maps. */
export function useOpenRow(): (row: ProcessRow) => void {
  const dispatch = useDispatch();
  return ({ key, application, process }) => {
    if (application?.kind === 'dumps') dispatch(toggleDumps, application.key);
    else if (application && unfolds(application)) dispatch(toggleApplication, key);
    else dispatch(openMaps, process);
  };
}

export function useProcessKeys(selection: SelectedRows<ProcessRow>, sorting: Sorting): void {
  const dispatch = useDispatch();
  const { confirmDump, confirmApplicationDump, restoreChosen, showApplications, startChangeAnew } = useOperations();
  const { askForRoom, undoRoom } = useOperations();
  const { processes } = useSystem();
  const { tagged, filter } = useScreenState((state) => state.processes);
  const { isByApplication, isTree } = useScreenState((state) => state.settings);
  const open = useOpenRow();
  const search = useProcessSearch(selection);

  const onSelected = (act: (row: ProcessRow) => void) => (): void => {
    if (selection.current) act(selection.current);
    else dispatch(say, 'No process is selected. Choose one with the arrow keys.');
  };
  const onChosen = (act: (chosen: readonly Process[]) => void): (() => void) =>
    tagged.size > 0 ? () => act([...tagged]) : onSelected((row) => act(processesOf(row)));
  const application = tagged.size > 0 ? undefined : selection.current?.application;
  const setFilter = (text: string): undefined => void dispatch(narrowProcesses, { filter: text });

  const actions = {
    ...selection.actions,
    ...sorting.actions,
    dump: onChosen((chosen) => (application ? confirmApplicationDump(application) : confirmDump(chosen))),
    dumpTree: onChosen((chosen) => confirmDump(chosen, true)),
    restore: onChosen(restoreChosen),
    restoreTree: onChosen((chosen) => restoreChosen(withDescendants(chosen, processes))),
    makeRoom: () => askForRoom(),
    undoRoom,
    signal: onChosen((targets) => dispatch(openDialog, { kind: 'signal', targets })),
    maps: onSelected(open),
    applications: () => showApplications(!isByApplication),
    search: () => search.start(''),
    searchNext: search.next,
    filter: () =>
      dispatch(openPrompt, { label: 'Filter', text: filter, onChange: setFilter, onCancel: () => setFilter('') }),
    user: () => dispatch(openDialog, { kind: 'user' }),
    tree: () => {
      if (isByApplication) showApplications(false);
      if (!isByApplication || !isTree) dispatch(toggleSetting, 'isTree');
    },
    kernelThreads: () => dispatch(toggleSetting, 'showsKernelThreads'),
    paths: () => dispatch(toggleSetting, 'showsPaths'),
    fold: onSelected((row) => {
      if (row.application && unfolds(row.application)) open(row);
      else if (row.foldKey) dispatch(toggleDumps, row.foldKey);
      else if (isByApplication) dispatch(toggleApplication, row.key);
      else dispatch(toggleFold, row.process);
    }),
    sortByMemory: () => sorting.sortBy('rss'),
    sortByCpu: () => sorting.sortBy('cpu'),
    sortByPid: () => sorting.sortBy('pid'),
    sortByGrowth: () => sorting.sortBy('growth'),
    sortByChange: () => sorting.sortBy('change'),
    startChangeAnew,
    sortByIdle: () => sorting.sortBy('idle'),
    tag: onSelected((row) => {
      dispatch(toggleTags, processesOf(row));
      selection.actions.down();
    }),
    tagTree: onSelected((row) => dispatch(tagFamilies, processesOf(row))),
    untag: () => dispatch(untagAll),
    scrollLeft: () => dispatch(scrollCommandsBack),
    scrollRight: () => {
      const inSight = selection.visible.map(({ process }) => process);
      dispatch(scrollCommandsOn, inSight);
    },
  };
  const keysByProcess = selection.current?.application ? KEYS_ON_FOLDED : KEYS;
  // As in htop, a digit starts a search for a PID.
  useKeys(isByApplication ? KEYS_BY_APPLICATION : keysByProcess, actions, {
    onOtherKey: (key) => /^\d$/.test(key) && search.start(key),
  });
}
