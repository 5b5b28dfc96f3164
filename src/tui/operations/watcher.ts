import * as client from '../../client/watcher.ts';
import { toFailure } from '../../errors.ts';
import type { ProcessId } from '../../proc/target.ts';
import { say } from '../state/screen.ts';
import { refresh } from './read.ts';
import type { Services } from './services.ts';

async function report(services: Services, change: Promise<unknown>, doing: string, done: string): Promise<void> {
  const { dispatch } = services.store;
  dispatch(say, doing);
  try {
    await change;
    await refresh(services);
    dispatch(say, done, 'good');
  } catch (error) {
    const { message, remedy } = toFailure(error);
    dispatch(say, `The watcher failed: ${message}. ${remedy}`, 'bad');
  }
}

/** Without `pids`, it chooses among all that this user may dump. It outlives the screen. */
export function startWatcher(services: Services, pids: readonly number[] | undefined): Promise<void> {
  const started = client.startWatcher({ pids, engine: services.options.engine }, { inBackground: true });
  return report(services, started, 'Starting the watcher…', 'The watcher is on.');
}

export function stopWatcher(services: Services, watcher: ProcessId): Promise<void> {
  return report(services, client.stopWatcher(watcher), 'Stopping the watcher…', `Watcher ${watcher.pid} has ended.`);
}
