import type { ReactElement } from 'react';
import { QUIT_KEYS } from '../../src/tui/keymap.ts';
import { useScreen } from '../hooks/use-screen.ts';
import { Question } from './Question.tsx';

export function QuitDialog(): ReactElement {
  const { controls } = useScreen();
  return (
    <Question
      title="An operation is still running"
      sentences={['Cancelling is safe: each process goes on running, or stays dumped.']}
      keys={QUIT_KEYS}
      answers={{ confirm: controls.quit }}
    />
  );
}
