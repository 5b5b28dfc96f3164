import { errorCode } from '../../errors.ts';
import type { Process } from '../../processes/process.ts';
import { nameAll } from '../look/names.ts';
import { say } from '../state/screen.ts';
import { refresh } from './read.ts';
import { restore } from './restore.ts';
import type { Services } from './services.ts';
import { areAvailable } from './targets.ts';

function isRefused(pid: number, signal: NodeJS.Signals): boolean {
  try {
    return !process.kill(pid, signal);
  } catch (error) {
    return errorCode(error) !== 'ESRCH';
  }
}

export function sendSignal(services: Services, targets: readonly Process[], signal: NodeJS.Signals): void {
  if (!areAvailable(services, targets)) return;
  const { dispatch } = services.store;
  const refused = targets.filter(({ pid }) => isRefused(pid, signal));
  if (refused.length > 0) dispatch(say, `Not allowed to send ${signal} to ${nameAll(refused)}.`, 'bad');
  else dispatch(say, `Sent ${signal} to ${nameAll(targets)}.`);
  void refresh(services);
}

export async function restoreThenSignal(
  services: Services,
  targets: readonly Process[],
  signal: NodeJS.Signals,
): Promise<void> {
  const dumped = targets.filter(({ isDumped }) => isDumped);
  if (dumped.length === 0 || (await restore(services, dumped))) sendSignal(services, targets, signal);
}
