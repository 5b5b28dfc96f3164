// The hidden command behind `run --need` and the screen's room: src/client/room.ts starts it.
import { Failure } from '../../errors.ts';
import type { Progress } from '../../operations/progress.ts';
import type { Order, RoomEvent } from '../../operations/room.ts';
import { limitAllWaits } from '../../proc/locked-files.ts';
import { lockMemory } from '../../watch/lock-memory.ts';
import { GpuNeed } from '../../watch/room/gpu-need.ts';
import { Keeper } from '../../watch/room/keeper.ts';
import { Need } from '../../watch/room/need.ts';
import { channel } from '../channel.ts';
import { printFailure, printJson } from '../output.ts';
import { settingsOf, type WatchFlags } from '../watch-settings.ts';

/** Long enough to tell a timer's tick from a long wait in most servers, and short enough to wait for. */
const IDLE_FOR_MS = 2000;

export interface KeepRoomFlags extends WatchFlags {
  readonly need: string;
  readonly orders?: readonly Order[];
  /** Watch every job until it is known to be idle or not, also where the stopped ones are enough. */
  readonly thorough?: boolean;
}

export async function runKeepRoom(flags: KeepRoomFlags): Promise<void> {
  limitAllWaits();
  if (flags.idleFor === 0) throw new Failure('usage', 'expected an idle time of more than 0');
  const report = (event: RoomEvent): void => printJson(event);
  const onDumpProgress = (progress: Progress): void => channel?.send({ type: 'progress', progress });
  const keeper = new Keeper(settingsOf({ ...flags, idleFor: flags.idleFor ?? IDLE_FOR_MS, onDumpProgress }), report);
  const need = flags.gpu ? new GpuNeed(flags.need, keeper.gpus) : new Need(flags.need);
  // A second signal must not end it: one sent to every dumptop comes once directly, and once through the caller.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => keeper.stop());
  void channel?.abandoned.then(() => keeper.stop());
  if (flags.dryRun) return report({ event: 'plan', plan: await keeper.plan(need, !flags.thorough) });
  lockMemory();
  try {
    await (flags.orders ? keeper.carryOut(flags.orders) : keeper.makeRoom(need));
    report({ event: 'ready' });
  } catch (error) {
    printFailure(error);
    keeper.stop();
  }
  let hasSaid = false;
  await keeper.keep(() => {
    if (!hasSaid) channel?.send({ type: 'staying' });
    hasSaid = true;
  });
}
