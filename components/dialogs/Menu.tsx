import { type ReactElement, useRef } from 'react';
import { printable } from '../../src/text/printable.ts';
import { fitTo } from '../../src/text/width.ts';
import { MENU_KEYS } from '../../src/tui/keymap.ts';
import type { Spans } from '../../src/tui/look/spans.ts';
import { closeDialog } from '../../src/tui/state/dialog.ts';
import { useKeys, useMouse } from '../hooks/use-input.ts';
import { useDispatch } from '../hooks/use-screen.ts';
import { useSelection } from '../hooks/use-selection.ts';
import { useDialogRoom } from '../hooks/use-size.ts';
import { Dialog } from './Dialog.tsx';

export interface Choice {
  /** What the user reads. */
  readonly key: string;
  readonly isCurrent?: boolean;
  choose(): void;
}

/** The first choice of which one of the first two words starts so, or -1. */
function findByStart(choices: readonly Choice[], start: string): number {
  const wordsOf = ({ key }: Choice): string[] => key.toLowerCase().trim().split(/\s+/, 2);
  return choices.findIndex((choice) => wordsOf(choice).some((word) => word.startsWith(start)));
}

/** One choice out of a list. Typing jumps to the choice that starts so. */
export function Menu({
  title,
  choices,
}: {
  readonly title: string;
  readonly choices: readonly Choice[];
}): ReactElement {
  const dispatch = useDispatch();
  const { width, height } = useDialogRoom();
  const selection = useSelection('menu', choices, height, choices.find(({ isCurrent }) => isCurrent)?.key);
  const typed = useRef('');

  const choose = (): void => {
    dispatch(closeDialog);
    selection.current?.choose();
  };
  const jump = (key: string): void => {
    const starts = [typed.current + key, key].map((start) => start.toLowerCase());
    typed.current = starts.find((start) => findByStart(choices, start) >= 0) ?? '';
    if (typed.current) selection.moveTo(findByStart(choices, typed.current));
  };
  const actions = { ...selection.actions, choose, cancel: () => dispatch(closeDialog) };
  useKeys(MENU_KEYS, actions, { layer: 'dialog', onOtherKey: jump });
  useMouse('dialog', {
    onScroll: (lines) => selection.scroll(Math.sign(lines)),
    onClick(_, y) {
      const choice = selection.visible[y];
      if (choice && choice === selection.current) choose();
      else if (choice) selection.moveTo(selection.top + y);
    },
  });
  const lineOf = (choice: Choice): Spans =>
    choice === selection.current ? [[fitTo(`> ${printable(choice.key)}`, width), 'selected']] : [`  ${choice.key}`];
  return <Dialog title={title} lines={selection.visible.map(lineOf)} />;
}
