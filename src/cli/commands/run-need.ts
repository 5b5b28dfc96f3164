// `run --need`: has room made, runs the command, and has every job brought back.
import { accessSync, constants } from 'node:fs';
import { join } from 'node:path';
import * as client from '../../client/commands.ts';
import type { RoomRequest } from '../../client/options.ts';
import { makeRoom, planRoom, type Room } from '../../client/room.ts';
import { isDumped } from '../../engine/state.ts';
import { Failure, toFailure } from '../../errors.ts';
import { findLackOfRoom, proposeFor, type RoomPlan } from '../../operations/room.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { printable } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { endLike, runInForeground } from '../foreground.ts';
import { leaveTerminalSettings } from '../hang-up.ts';
import { print, printJson, printTable } from '../output.ts';
import { writeBriefly } from '../stdio.ts';
import { onStopRequest, wasStopRequested } from '../stop-request.ts';
import type { KeepRoomFlags } from './keep-room.ts';

/** Node's stream would make a pipe nonblocking, which the command shares. */
function say(text: string): void {
  writeBriefly('stderr', `dumptop: ${printable(text.replace(/\.?$/, '.'))}\n`);
}

function requestOf(flags: KeepRoomFlags): RoomRequest {
  const { need, pid: pids, user, avoidUser, minSize, output, compress, engine, gpu } = flags;
  const [match, avoid] = [flags.match, flags.avoid].map((patterns) => patterns?.map(({ text }) => text));
  const idleFor = flags.idleFor === undefined ? undefined : `${flags.idleFor}ms`;
  return { need, pids, match, avoid, user, avoidUser, minSize, idleFor, output, compress, engine, gpu };
}

/** A slip in the command's name should not cost a dump and a restore. */
function checkExists([name = '']: readonly string[]): void {
  const paths = name.includes('/') ? [name] : (process.env.PATH?.split(':').map((folder) => join(folder, name)) ?? []);
  const errors = paths.flatMap((path) => {
    try {
      accessSync(path, constants.X_OK);
      return [];
    } catch (error) {
      return [error];
    }
  });
  if (paths.length > 0 && errors.length === paths.length) throw toFailure(errors[0], `cannot run ${name}`);
}

function printPlan(plan: RoomPlan): void {
  if (plan.lacks.length === 0) print('The room is there, so nothing would be dumped.');
  const { takes, lacks } = proposeFor(plan);
  const taken = new Map(lacks.length === 0 ? takes.map(({ job, bytes }) => [job, bytes]) : []);
  const rows = plan.candidates.map((job) => {
    const bytes = taken.get(job);
    const name = job.title + (job.pids.length > 1 ? ` and ${job.pids.length - 1} more` : '');
    const note = job.obstacle ?? (job.isAllowed ? '' : 'only if chosen by -p or --match');
    return [`${job.pid}`, name, job.kind, formatBytes(job.bytes), bytes ? formatBytes(bytes) : '-', note];
  });
  const spared = plan.spared.map(({ pid, name, reason }) => [`${pid}`, name, 'spared', '-', '-', reason]);
  for (const { pool, bytes } of plan.lacks) print(printable(`${formatBytes(bytes)} is lacking in ${pool}.`));
  if (rows.length + spared.length > 0)
    printTable([['PID', 'JOB', 'STATE', 'CAN GIVE', 'WOULD GIVE', ''], ...rows, ...spared], [0, 3, 4]);
}

async function showPlan(flags: KeepRoomFlags): Promise<void> {
  const { value: plan, failure } = await planRoom(requestOf(flags), { onWarning: say });
  if (!plan) throw failure;
  const lackOfRoom = findLackOfRoom(plan);
  const takes = lackOfRoom ? [] : proposeFor(plan).takes;
  const jobs = plan.candidates.map((job) => ({
    ...{ pid: job.pid, name: job.name, pids: job.pids, state: job.kind, freeableBytes: job.bytes },
    takenBytes: takes.find((take) => take.job === job)?.bytes ?? 0,
  }));
  if (flags.json) printJson({ fits: !lackOfRoom, lacks: plan.lacks, jobs, spared: plan.spared });
  else printPlan(plan);
  if (lackOfRoom) throw lackOfRoom;
}

/** What the keeper has done, for the user, and for the case that it is killed. */
class Ledger {
  /** The processes of each job that may be dumped, by its first. */
  private readonly away = new Map<number, readonly number[]>();
  /** The job whose first dump is under way. If that fails, any dump that the job is in is someone else's. */
  private attempted?: number;
  private readonly said = new Set<string>();

  /** The dumped processes of each job that has any. */
  get dumped(): number[][] {
    return [...this.away.values()].map((pids) => pids.filter((pid) => isDumped(pid))).filter((pids) => pids.length > 0);
  }

  readonly add = ({ event, pid = 0, pids = [pid], cause, error, message }: Omit<WatchEvent, 'time'>): void => {
    if (event === 'dump' && !this.away.has(pid)) this.attempted = pid;
    if (event === 'dump') this.away.set(pid, pids);
    if (event === 'dumped') this.attempted = undefined;
    if (event === 'restored' || event === 'gone' || (event === 'failed' && pid === this.attempted))
      this.away.delete(pid);
    // A restore that finds no room is tried again and again.
    const topic = event === 'dumped' ? message : `${event} ${pid} ${error?.kind ?? message}`;
    if (event === 'dump' || cause === 'exit' || this.said.has(topic)) return;
    this.said.add(topic);
    say(message);
  };
}

/** Resolves once the keeper has ended or gone to the background. If it was killed, nothing else would wake its jobs. */
async function seeJobsBack(room: Room, ledger: Ledger): Promise<void> {
  const { failure, isStaying } = await room.ended;
  if (isStaying || ledger.dumped.length === 0) return;
  say(`${failure?.message ?? 'the process that wakes the jobs has ended'}, so the jobs are restored now`);
  // Each by itself, so that one which can't come back holds up no other.
  for (const pids of ledger.dumped) {
    const { complaint } = await client.restore(pids, { together: true });
    if (complaint) say(complaint);
  }
}

async function nameThoseLeft(room: Room, ledger: Ledger): Promise<void> {
  const { isStaying } = await room.ended;
  const left = ledger.dumped.flat();
  const next = isStaying ? 'dumptop keeps trying in the background' : `run \`dumptop restore ${left.join(' ')}\``;
  if (left.length > 0) say(`still dumped: ${left.join(', ')}; ${next}`);
}

export async function runWithRoom(command: readonly string[], flags: KeepRoomFlags): Promise<void> {
  if (flags.json && !flags.dryRun) throw new Failure('usage', "--json needs --dry-run, as the output is the command's");
  if (flags.dryRun) return showPlan(flags);
  checkExists(command);
  leaveTerminalSettings();
  const ledger = new Ledger();
  const room = makeRoom(requestOf(flags), { onEvent: ledger.add, onWarning: say });
  const back = seeJobsBack(room, ledger);
  const request = onStopRequest(room.release);
  const isMade = await room.isMade;
  if (!isMade || wasStopRequested()) {
    await back;
    await nameThoseLeft(room, ledger);
    const { kind, message, remedy } = (await room.ended).failure ?? new Failure('cancelled', 'cancelled');
    const state = ledger.dumped.length === 0 ? ' Nothing is dumped.' : '';
    throw new Failure(kind, `cannot make room: ${message}`, `The command was not run.${state} ${remedy}`.trim());
  }
  const running = runInForeground(command);
  request[Symbol.dispose]();
  const ending = await running.finally(async () => {
    room.release();
    await back;
    // What did not fit beside the command may fit now.
    await seeJobsBack(room, ledger);
    await nameThoseLeft(room, ledger);
  });
  endLike(ending);
}
