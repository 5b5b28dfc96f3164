import { SHARES } from '../amount.ts';
import { select } from './selection.ts';
import {
  type Amount,
  type DialogState,
  type DumpChoices,
  FIRST_ROW,
  type ImagePlace,
  type ScreenState,
} from './state.ts';

const NEXT_COMPRESSION = { auto: 'zstd', zstd: 'none', none: 'auto' } as const;

export function openDialog(state: ScreenState, dialog: DialogState): ScreenState {
  return select({ ...state, dialog }, 'menu', FIRST_ROW);
}

export function closeDialog(state: ScreenState): ScreenState {
  return { ...state, dialog: undefined };
}

export function setDialogLines(state: ScreenState, dialogLines: number): ScreenState {
  return dialogLines === state.dialogLines ? state : { ...state, dialogLines };
}

/** To stop the newest watcher, or else to start one. */
export function openWatcherDialog(state: ScreenState): ScreenState {
  const watcher = state.system.watchers.at(-1);
  return openDialog(state, watcher ? { kind: 'stop-watcher', watcher } : { kind: 'start-watcher' });
}

function choose(state: ScreenState, how: (choices: DumpChoices) => Partial<DumpChoices>): ScreenState {
  if (state.dialog?.kind !== 'dump') return state;
  const { choices } = state.dialog;
  return { ...state, dialog: { kind: 'dump', choices: { ...choices, ...how(choices) } } };
}

export function choosePlace(state: ScreenState, place: ImagePlace): ScreenState {
  return choose(state, ({ amount }) => ({ place, amount: amount === 'fits' ? 'all' : amount }));
}

export function chooseAmount(state: ScreenState, amount: Amount): ScreenState {
  return choose(state, () => ({ amount }));
}

export function chooseLabel(state: ScreenState, text: string): ScreenState {
  return choose(state, () => ({ label: text.trim() || undefined }));
}

/** After an amount that is not among them comes the first. */
export function chooseNextShare(state: ScreenState): ScreenState {
  return choose(state, ({ amount = 'all' }) => ({ amount: SHARES[(SHARES.indexOf(amount) + 1) % SHARES.length] }));
}

export function toggleChoice(state: ScreenState, name: 'includeShared' | 'includeNamed' | 'wake'): ScreenState {
  return choose(state, (choices) => ({ [name]: !choices[name] }));
}

export function chooseNextCompression(state: ScreenState): ScreenState {
  return choose(state, ({ compression }) => ({ compression: NEXT_COMPRESSION[compression] }));
}
