// Room on demand: asking for an amount, proposing the jobs, dumping them as a batch, and undoing that.
import type { RoomRequest } from '../../client/options.ts';
import * as client from '../../client/room.ts';
import { toFailure } from '../../errors.ts';
import { checkNeed } from '../../operations/room.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { count, sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { closeDialog } from '../state/dialog.ts';
import { openPrompt } from '../state/prompt.ts';
import { openRoomDialog, setBatch, shareOut } from '../state/room.ts';
import { say } from '../state/screen.ts';
import type { RoomChoices } from '../state/state.ts';
import { refresh } from './read.ts';
import { confirmRestore } from './restore.ts';
import type { Services } from './services.ts';

/** Tags narrow the choice as `-p` does. */
function readScope({ store, options }: Services): Pick<RoomRequest, 'pids' | 'user'> {
  const { processes, system } = store.state;
  if (processes.tagged.size > 0) return { pids: [...processes.tagged].map(({ pid }) => pid) };
  return { pids: options.pid && system.processes.map(({ pid }) => pid), user: processes.uids };
}

async function proposeRoom(services: Services, need: string): Promise<void> {
  const { store, runner, options } = services;
  const request = { ...readScope(services), need, engine: options.engine, thorough: true };
  const operation = { verb: 'Looking', subject: 'for stopped and idle jobs', pids: [] } as const;
  const { value: plan, complaint, isCancelled } = await runner.run(operation, (on) => client.planRoom(request, on));
  const spared = plan?.spared.map(({ pid, name, reason }) => ` ${pid} (${name}): ${reason}.`).join('');
  if (isCancelled) store.dispatch(say, 'Cancelled.');
  else if (!plan) store.dispatch(say, complaint, 'bad');
  else if (plan.lacks.length === 0) store.dispatch(say, `${need} is available already.`, 'good');
  else if (plan.candidates.length === 0) store.dispatch(say, `No job can be dumped.${spared}`, 'bad');
  // A `y` that is meant for another question must not answer this one.
  else if (store.state.dialog || store.state.prompt) store.dispatch(say, 'No room was made. F asks again.');
  else store.dispatch(openRoomDialog, need, plan);
}

/** It asks again after a mistake. */
export function askForRoom(services: Services, text = '', remark?: string): void {
  services.store.dispatch(openPrompt, {
    label: 'Make available (3G; +1G frees 1G)',
    text,
    remark,
    onAccept(typed) {
      try {
        if (typed !== '') void proposeRoom(services, checkNeed(typed));
      } catch (error) {
        askForRoom(services, typed, toFailure(error).message.includes('unit') ? 'needs a unit' : 'not a size above 0');
      }
    },
  });
}

/** The process that dumps them stays in the background to wake them, and ends once all are back. */
export async function makeRoom(services: Services, choices: RoomChoices): Promise<void> {
  const { store, runner, options } = services;
  const { takes } = shareOut(choices);
  if (takes.length === 0) return store.dispatch(say, 'No job is ticked. Space ticks one.');
  store.dispatch(closeDialog);
  const pids = takes.flatMap(({ job }) => job.pids);
  const orders = takes.map(({ job: { pid, startTicks, kind, bytes: wholeBytes }, bytes }) => ({
    ...{ pid, startTicks, kind },
    bytes: bytes < wholeBytes ? bytes : undefined,
  }));
  const events: Array<Omit<WatchEvent, 'time'>> = [];
  const request = { need: choices.need, pids, orders, engine: options.engine };
  const failed = await runner.run({ verb: 'Dumping', subject: count(takes.length, 'job'), pids }, async (listeners) => {
    const room = client.makeRoom(request, { ...listeners, inBackground: true, onEvent: (event) => events.push(event) });
    // After a cancel that came too late, it brings the jobs back all the same.
    return (await room.isMade) && !listeners.signal?.aborted ? undefined : room.ended;
  });
  await refresh(services);
  if (failed?.isCancelled) return store.dispatch(say, 'Cancelled. No room was made.');
  const dumped = events.filter(({ event }) => event === 'dumped');
  const dumpedPids = dumped.flatMap(({ pid = 0, pids = [pid] }) => pids);
  const batch = store.state.system.recorded.filter(({ pid, state }) => state === 'dumped' && dumpedPids.includes(pid));
  const ids = batch.flatMap(({ id }) => id ?? []);
  if (ids.length > 0) store.dispatch(setBatch, ids);
  const freed = formatBytes(sum(dumped, ({ freedBytes = 0 }) => freedBytes));
  const done = dumped.length > 0 ? [`Dumped ${count(dumped.length, 'job')}: freed ${freed}. B undoes this.`] : [];
  // A dump that was called off is tried again.
  const troubles = events
    .filter(({ event, error }) => event === 'warning' || event === 'restore' || (error && error.kind !== 'cancelled'))
    .map(({ message }) => message.replace(/\.?$/, '.'));
  const said = [...done, ...troubles, failed?.complaint ?? ''].join(' ').trim();
  store.dispatch(say, said, failed || troubles.length > 0 ? 'bad' : 'good');
}

/** Restores what is still dumped of the last batch. A process that was dumped again since has another image. */
export function undoRoom(services: Services): void {
  const { state, dispatch } = services.store;
  const waiting = state.system.recorded.filter(
    ({ id, state: standing }) => standing === 'dumped' && id && state.batch.includes(id),
  );
  if (waiting.length > 0) confirmRestore(services, waiting);
  else dispatch(say, state.batch.length > 0 ? 'All of the last batch is back.' : 'Nothing to undo. F makes room.');
}
