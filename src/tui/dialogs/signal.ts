import { constants } from 'node:os';
import { errorCode } from '../../errors.ts';
import type { Process } from '../../processes/process.ts';
import type { Desk } from '../model.ts';
import { areAvailable, nameAll, restoreAll } from '../operations.ts';
import { Menu } from './menu.ts';
import { ask } from './question.ts';

const SIGNALS = 'TERM KILL HUP INT QUIT STOP CONT TSTP USR1 USR2 ABRT ALRM PIPE SEGV WINCH'
  .split(' ')
  .map((name) => `SIG${name}` as NodeJS.Signals);

function send(desk: Desk, targets: readonly Process[], signal: NodeJS.Signals): void {
  if (!areAvailable(desk, targets)) return;
  const refused = targets.filter(({ pid }) => {
    try {
      return !process.kill(pid, signal);
    } catch (error) {
      return errorCode(error) !== 'ESRCH';
    }
  });
  if (refused.length > 0) desk.say(`Not allowed to send ${signal} to ${nameAll(refused)}.`, 'bad');
  else desk.say(`Sent ${signal} to ${nameAll(targets)}.`);
  void desk.refresh();
}

function effectOn(dumped: readonly Process[], signal: NodeJS.Signals): string {
  if (signal === 'SIGKILL') return 'SIGKILL ends it at once, and its image is left as an orphan.';
  if (signal === 'SIGCONT') return 'SIGCONT does not wake it: only a restore does.';
  if (signal === 'SIGSTOP') return 'After SIGSTOP it stays stopped when it is restored.';
  const waits = `${signal} waits until it is restored`;
  return dumped.some(({ dump }) => dump?.engine === 'module')
    ? `${waits}, unless the signal is fatal to it: then it ends at once, and its image is left as an orphan.`
    : `${waits}: until then it can neither handle the signal nor end.`;
}

function sendWithCare(desk: Desk, targets: readonly Process[], signal: NodeJS.Signals): void {
  const dumped = targets.filter(({ isDumped }) => isDumped);
  const restoreFirst = async (): Promise<void> => {
    if (await restoreAll(desk, dumped)) send(desk, targets, signal);
  };
  if (dumped.length === 0) send(desk, targets, signal);
  else
    ask(
      desk,
      `${nameAll(dumped)}: dumped`,
      [effectOn(dumped, signal)],
      [
        { key: 'r', label: 'Restore, then send', act: restoreFirst },
        { key: 's', label: 'Send now', act: () => send(desk, targets, signal) },
      ],
    );
}

export function offerSignal(desk: Desk, targets: readonly Process[]): void {
  const choices = SIGNALS.map((signal) => ({
    key: `${String(constants.signals[signal]).padStart(2)} ${signal}`,
    choose: () => sendWithCare(desk, targets, signal),
  }));
  desk.dialog = new Menu(desk, `Send a signal to ${nameAll(targets)}`, choices);
}
