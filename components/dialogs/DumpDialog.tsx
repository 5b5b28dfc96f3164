import { type ReactElement, useMemo } from 'react';
import { count, countProcesses } from '../../src/text/figures.ts';
import { addsToImages, isAmount } from '../../src/tui/amount.ts';
import { DUMP_KEYS } from '../../src/tui/keymap.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import {
  chooseAmount,
  chooseLabel,
  chooseNextCompression,
  chooseNextShare,
  closeDialog,
  toggleChoice,
} from '../../src/tui/state/dialog.ts';
import { openPrompt } from '../../src/tui/state/prompt.ts';
import type { DumpChoices } from '../../src/tui/state/state.ts';
import type { Dispatch } from '../../src/tui/state/store.ts';
import { useConfirmation, useGain } from '../hooks/use-gain.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';
import { dumpLines, offersFitting } from './dump-lines.ts';

/** The first dump has settled these. */
const SETTLED_ACTIONS = ['place', 'label', 'compress', 'includeShared', 'includeNamed', 'wake'];

function describeScope({ name, targets, members, isTree }: DumpChoices): string {
  if (name !== undefined) return `${name} (${countProcesses(members.length)})`;
  const descendants = isTree ? members.length - targets.length : 0;
  return nameAll(targets) + (descendants > 0 ? ` and ${count(descendants, 'descendant')}` : '');
}

/** It asks again after a mistake, so that the keys that follow can't dump another amount than was meant. */
function askForAmount(dispatch: Dispatch, text = '', remark?: string): void {
  dispatch(openPrompt, {
    label: 'Amount to free (such as 512M, 2G or 10%)',
    text,
    remark,
    onAccept(typed) {
      if (isAmount(typed)) dispatch(chooseAmount, typed.trim());
      else if (typed !== '') askForAmount(dispatch, typed, 'not a size above 0');
    },
  });
}

/** Says what a dump would do, and does it on `y`. */
export function DumpDialog({ choices }: { readonly choices: DumpChoices }): ReactElement {
  const dispatch = useDispatch();
  const { changePlace } = useOperations();
  const { width } = useDialogRoom();
  const reading = useGain(choices);
  const { confirm, isWaiting } = useConfirmation(choices, reading);
  const isAdding = addsToImages(choices);
  const canFit = offersFitting(choices, reading);
  const keys = useMemo(
    () =>
      DUMP_KEYS.filter(({ action }) => (action === 'fit' ? canFit : !(isAdding && SETTLED_ACTIONS.includes(action)))),
    [isAdding, canFit],
  );
  const label = `${choices.members.length > 1 ? 'Folder' : 'File or folder'} (empty for the store)`;
  const actions = {
    confirm,
    cancel: () => dispatch(closeDialog),
    fit: () => dispatch(chooseAmount, 'fits'),
    share: () => dispatch(chooseNextShare),
    size: () => askForAmount(dispatch),
    compress: () => dispatch(chooseNextCompression),
    includeShared: () => dispatch(toggleChoice, 'includeShared'),
    includeNamed: () => dispatch(toggleChoice, 'includeNamed'),
    wake: () => dispatch(toggleChoice, 'wake'),
    label: () =>
      dispatch(openPrompt, {
        label: 'Label',
        text: choices.label ?? '',
        onAccept: (text) => dispatch(chooseLabel, text),
      }),
    place: () => dispatch(openPrompt, { label, text: choices.place.output ?? '', onAccept: changePlace }),
  };
  useKeys(keys, actions, { layer: 'dialog' });
  const title = `Dump ${isAdding ? 'more of ' : ''}${describeScope(choices)}? (y/n)`;
  return <Dialog title={title} lines={dumpLines(choices, reading, isWaiting, width)} />;
}
