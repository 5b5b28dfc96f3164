import { type Candidate, proposeFor, type RoomPlan } from '../../operations/room.ts';
import { type Proposal, propose } from '../../processes/proposal.ts';
import { openDialog } from './dialog.ts';
import type { RoomChoices, ScreenState } from './state.ts';

/** It starts with the jobs that `run --need` would take. */
export function openRoomDialog(state: ScreenState, need: string, plan: RoomPlan): ScreenState {
  const ticked = proposeFor(plan).takes.map(({ job }) => job);
  return openDialog(state, { kind: 'room', choices: { need, plan, ticked } });
}

export function toggleJob(state: ScreenState, job: Candidate): ScreenState {
  if (state.dialog?.kind !== 'room') return state;
  const { choices } = state.dialog;
  const ticked = choices.ticked.includes(job) ? choices.ticked.filter((one) => one !== job) : [...choices.ticked, job];
  return { ...state, dialog: { kind: 'room', choices: { ...choices, ticked } } };
}

/** What each ticked job gives: its part of what is needed, or all of it if it was ticked beyond the need. */
export function shareOut({ plan, ticked }: RoomChoices): Proposal<Candidate> {
  const { takes, lacks } = propose(ticked, plan.lacks);
  const further = ticked.filter((job) => !takes.some((take) => take.job === job));
  return { takes: [...takes, ...further.map((job) => ({ job, bytes: job.bytes }))], lacks };
}

export function setBatch(state: ScreenState, batch: readonly string[]): ScreenState {
  return { ...state, batch };
}
