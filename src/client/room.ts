// Starting the process that makes room and then looks after the dumped jobs. It has a session of its own, so neither
// Ctrl-Z nor a closed terminal keeps it from waking them.
import { Failure } from '../errors.ts';
import type { RoomEvent, RoomPlan } from '../operations/room.ts';
import type { WatchEvent } from '../operations/watch-events.ts';
import { storePath } from '../store/store.ts';
import { Child } from './child.ts';
import { ROOM_FLAGS, toArguments } from './flags.ts';
import type { Listeners, RoomRequest } from './options.ts';
import type { Outcome } from './outcome.ts';

export interface RoomControls extends Pick<Listeners, 'signal' | 'onProgress' | 'onWarning'> {
  onEvent?(event: Omit<WatchEvent, 'time'>): void;
  /** It runs in `/`, and goes on after the caller. Otherwise the end of the caller brings every job back. */
  readonly inBackground?: boolean;
}

export interface Room {
  /** False if the room could not be made. Then `ended` has resolved, and the jobs are back. */
  readonly isMade: Promise<boolean>;
  /** Every job is back, or its restore has failed and will be tried again in the background. */
  readonly ended: Promise<Outcome<undefined>>;
  /** Brings every job back. */
  release(): void;
}

const argumentsOf = (request: RoomRequest): string[] => ['keep-room', ...toArguments(ROOM_FLAGS, request)];

/** Dumps nothing. */
export async function planRoom(
  request: RoomRequest,
  listeners: Listeners = {},
): Promise<Outcome<RoomPlan | undefined>> {
  let plan: RoomPlan | undefined;
  const onOutput = (value: unknown): void => {
    const event = value as RoomEvent;
    if (event.event === 'plan') plan = event.plan;
  };
  const args = argumentsOf({ ...request, dryRun: true });
  const outcome = await new Child({ ...listeners, args, onOutput, stopWithCaller: true }).outcome;
  const failure = outcome.failure ?? (plan ? undefined : new Failure('failed', 'dumptop gave no plan'));
  return { ...outcome, failure, value: plan };
}

export function makeRoom(request: RoomRequest, { onEvent, inBackground = false, ...listeners }: RoomControls): Room {
  let settle: (isMade: boolean) => void = () => {};
  const isMade = new Promise<boolean>((resolve) => {
    settle = resolve;
  });
  const onOutput = (value: unknown): void => {
    const event = value as RoomEvent;
    if (event.event === 'ready') {
      if (inBackground) child.release();
      settle(true);
    } else if (event.event !== 'plan') onEvent?.(event);
  };
  const place = inBackground ? { cwd: '/', env: { DUMPTOP_DIR: storePath() } } : {};
  const manner = { discardsStderr: true, stopWithCaller: !inBackground };
  const child = new Child({ ...listeners, ...place, ...manner, args: argumentsOf(request), onOutput });
  void child.outcome.then(() => settle(false));
  return { isMade, ended: child.outcome, release: child.cancel };
}
