import { GLOBAL_KEYS, OPERATION_KEYS } from '../../src/tui/keymap.ts';
import { openDialog, openWatcherDialog } from '../../src/tui/state/dialog.ts';
import { goBack, openHelp, stepTab, toggleTab } from '../../src/tui/state/navigation.ts';
import { say, togglePause } from '../../src/tui/state/screen.ts';
import { useKeys } from './use-input.ts';
import { useDispatch, useOperations, useScreen, useScreenState } from './use-screen.ts';

const NO_KEYS: typeof OPERATION_KEYS = [];

/** The keys that work in every view. */
export function useScreenKeys(): void {
  const dispatch = useDispatch();
  const { controls, operations } = useScreen();
  const isBusy = useScreenState(({ running }) => running.length > 0);
  const actions = {
    nextView: () => dispatch(stepTab, 1),
    previousView: () => dispatch(stepTab, -1),
    images: () => dispatch(toggleTab, 'images'),
    history: () => dispatch(toggleTab, 'history'),
    watchers: () => dispatch(toggleTab, 'watchers'),
    switchWatcher: () => dispatch(openWatcherDialog),
    back: () => dispatch(goBack),
    help: () => dispatch(openHelp),
    pause: () => dispatch(togglePause),
    redraw: () => {
      controls.repaint();
      void operations.refresh();
    },
    suspend: () => (isBusy ? dispatch(say, 'Wait for the operation, or cancel it with Esc.') : controls.suspend()),
    quit: () => (isBusy ? dispatch(openDialog, { kind: 'quit' }) : controls.quit()),
  };
  useKeys(GLOBAL_KEYS, actions, { layer: 'screen' });
}

/** While an operation can be cancelled, Esc and Ctrl-C cancel the latest, except in the help. */
export function useCancelKeys(): void {
  const { cancel } = useOperations();
  const id = useScreenState(({ running, isHelpOpen }) =>
    isHelpOpen ? undefined : running.findLast(({ isCancelling }) => !isCancelling)?.id,
  );
  const actions = { cancel: () => id !== undefined && cancel(id) };
  useKeys(id === undefined ? NO_KEYS : OPERATION_KEYS, actions, { layer: 'operation' });
}
