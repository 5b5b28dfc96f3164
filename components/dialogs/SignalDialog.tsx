import { constants } from 'node:os';
import type { ReactElement } from 'react';
import type { Process } from '../../src/processes/process.ts';
import { nameAll } from '../../src/tui/look/names.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import { useDispatch, useOperations } from '../hooks/use-screen.ts';
import { Menu } from './Menu.tsx';

const SIGNALS = 'TERM KILL HUP INT QUIT STOP CONT TSTP USR1 USR2 ABRT ALRM PIPE SEGV WINCH'
  .split(' ')
  .map((name) => `SIG${name}` as NodeJS.Signals);

export function SignalDialog({ targets }: { readonly targets: readonly Process[] }): ReactElement {
  const dispatch = useDispatch();
  const { sendSignal } = useOperations();
  const send = (signal: NodeJS.Signals): void => {
    if (targets.some(({ isDumped }) => isDumped)) dispatch(openDialog, { kind: 'signal-dumped', targets, signal });
    else sendSignal(targets, signal);
  };
  const choices = SIGNALS.map((signal) => ({
    key: `${String(constants.signals[signal]).padStart(2)} ${signal}`,
    choose: () => send(signal),
  }));
  return <Menu title={`Send a signal to ${nameAll(targets)}`} choices={choices} />;
}
