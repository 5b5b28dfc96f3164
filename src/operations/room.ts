// What is asked of the process that makes room, and what it reports. `run --need --dry-run --json` prints a RoomPlan.
import { Failure } from '../errors.ts';
import type { ProcessId, Target } from '../proc/target.ts';
import { type JobKind, type Lack, type Offer, type Proposal, propose } from '../processes/proposal.ts';
import { checkAmount, formatBytes, offerUnits } from '../text/sizes.ts';
import type { WatchEvent } from './watch-events.ts';

/** A job that could be dumped. It goes by its first process. */
export interface Candidate extends Offer, Target {
  /** Its script or notebook, or else its name. */
  readonly title: string;
  readonly pids: readonly number[];
  /** False for a working job that the user has not named, which is never proposed. */
  readonly isAllowed: boolean;
  /** Why a working job is not taken for idle, if it is quiet. */
  readonly obstacle?: string;
}

/** A job that is never dumped for room. */
export interface Spared extends Pick<Target, 'pid' | 'name'> {
  readonly reason: string;
}

export interface RoomPlan {
  /** Before any dump. Empty if the room is there. */
  readonly lacks: readonly Lack[];
  readonly candidates: readonly Candidate[];
  readonly spared: readonly Spared[];
}

/** A job that the user has approved, as it was shown. Without `bytes` all of it goes. */
export interface Order extends ProcessId {
  readonly kind: JobKind;
  readonly bytes?: number;
}

export type RoomEvent =
  | Omit<WatchEvent, 'time'>
  /** All that a dry run reports. */
  | { readonly event: 'plan'; readonly plan: RoomPlan }
  /** The room is there, and no more will be dumped. */
  | { readonly event: 'ready' };

/** `3G` or `20%` is what must be available, and `+500M` is what must be freed. */
export function checkNeed(text: string): string {
  const size = checkAmount(text.trim().replace(/^\+/, ''));
  const offer = offerUnits(size);
  if (offer) throw new Failure('usage', `it needs a unit: ${offer}`);
  return text.trim();
}

export function proposeFor({ candidates, lacks }: RoomPlan): Proposal<Candidate> {
  return propose(
    candidates.filter(({ isAllowed }) => isAllowed),
    lacks,
  );
}

/** Undefined if the plan makes the room. */
export function findLackOfRoom(plan: RoomPlan): Failure | undefined {
  const [left] = proposeFor(plan).lacks;
  if (!left) return undefined;
  const lackingBytes = plan.lacks.find(({ pool }) => pool === left.pool)?.bytes ?? left.bytes;
  const givenBytes = lackingBytes - left.bytes;
  const gift = givenBytes > 0 ? `the jobs can give only ${formatBytes(givenBytes)}` : 'no job can give any';
  const hasWorking = plan.candidates.some(({ isAllowed }) => !isAllowed);
  return new Failure(
    'no-room',
    `${left.pool} lacks ${formatBytes(lackingBytes)}, and ${gift}`,
    hasWorking ? 'Ask for less, or choose working jobs with -p or --match.' : 'Ask for less, or end a job.',
  );
}
