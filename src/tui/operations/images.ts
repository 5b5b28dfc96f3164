import * as client from '../../client/commands.ts';
import type { Dump } from '../../processes/dumps.ts';
import { count } from '../../text/figures.ts';
import { nameAll } from '../look/names.ts';
import { say } from '../state/screen.ts';
import { refresh } from './read.ts';
import type { Services } from './services.ts';

export async function verify({ runner, store }: Services, dump: Dump | undefined): Promise<void> {
  if (!dump?.path) return store.dispatch(say, 'There is no file to verify.');
  const { path, id } = dump;
  const subject = `the image of ${nameAll([dump])}`;
  const outcome = await runner.run({ verb: 'Verifying', subject, pids: [] }, (on) => client.inspect(path, on));
  if (outcome.isCancelled) store.dispatch(say, 'Cancelled.');
  else if (outcome.failure) store.dispatch(say, outcome.complaint, 'bad');
  else if (outcome.value?.id !== id) store.dispatch(say, `${path} is the image of another dump.`, 'bad');
  else store.dispatch(say, `Verified ${subject}: every checksum is right.`, 'good');
}

export async function prune(services: Services): Promise<void> {
  const { runner, store } = services;
  const outcome = await runner.run({ verb: 'Pruning', subject: 'the store', pids: [] }, (controls) =>
    client.prune({}, controls),
  );
  await refresh(services);
  if (outcome.failure) store.dispatch(say, outcome.complaint, 'bad');
  else store.dispatch(say, `Pruned ${count(outcome.value.length, 'image')}.`, 'good');
}
