import type { ReactElement } from 'react';
import type { Binding } from '../../src/tui/keymap.ts';
import { paragraph } from '../../src/tui/look/spans.ts';
import { closeDialog } from '../../src/tui/state/dialog.ts';
import { useKeys } from '../hooks/use-input.ts';
import { useDispatch } from '../hooks/use-screen.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';

interface Props<Action extends string> {
  readonly title: string;
  readonly sentences: readonly string[];
  readonly keys: ReadonlyArray<Binding<Action>>;
  readonly answers: Readonly<Record<Exclude<NoInfer<Action>, 'cancel'>, () => void>>;
}

/** A few sentences, and a key for each answer. Any answer closes it. */
export function Question<Action extends string>({ title, sentences, keys, answers }: Props<Action>): ReactElement {
  const dispatch = useDispatch();
  const { width } = useDialogRoom();
  const answer = (action: string) => (): void => {
    dispatch(closeDialog);
    answers[action as keyof typeof answers]?.();
  };
  const actions = Object.fromEntries(keys.map(({ action }) => [action, answer(action)]));
  useKeys<readonly Binding[]>(keys, actions, { layer: 'dialog' });
  return <Dialog title={title} lines={sentences.flatMap((sentence) => paragraph(sentence, width))} />;
}
