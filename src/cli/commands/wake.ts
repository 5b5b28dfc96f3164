// `dump --wake`: dumps, stays, and restores each process when it is called for.
import { writeFileSync } from 'node:fs';
import { checkFit } from '../../engine/fit.ts';
import { Failure, toFailure } from '../../errors.ts';
import { groupsOf } from '../../operations/groups.ts';
import { readText, unlessGone } from '../../proc/read.ts';
import type { Target } from '../../proc/target.ts';
import { listRecorded } from '../../processes/dumps.ts';
import { listDescendants } from '../../processes/family.ts';
import { withSizeFromProcess } from '../../processes/records.ts';
import { inheritedFd } from '../../store/inlet.ts';
import { nameOf } from '../../text/names.ts';
import { printable } from '../../text/printable.ts';
import { awaitInput } from '../../wake/input.ts';
import { WaitingProcess } from '../../wake/waiting-process.ts';
import { checkWayBack } from '../arguments.ts';
import { print, warn } from '../output.ts';
import { onStopRequest } from '../stop-request.ts';
import { neverWaitForOutput } from '../unattended.ts';
import { type DumpFlags, runDump } from './dump.ts';
import { runRestore } from './restore.ts';

/** Input wakes the loop at once. This is for signals, which nothing announces. */
const LOOK_MS = 200;
const OOM_SCORE = '/proc/self/oom_score_adj';

export interface WakeFlags extends DumpFlags {
  readonly restorePipe?: string;
}

function checkFlags({ output, pipe, restorePipe }: WakeFlags): void {
  checkWayBack(pipe, restorePipe);
  if (output !== undefined && inheritedFd(output, 1) !== undefined) {
    throw new Failure('usage', '--wake needs an image that it can read back', 'Name a file, or use --pipe.');
  }
}

/** Starts to listen before the dump, so that a process whose sockets can't be heard is left running. */
function prepare(pid: number, isAlone: boolean): WaitingProcess | undefined {
  const member = WaitingProcess.of(pid);
  if (!member) return undefined;
  const who = nameOf(member.target);
  try {
    const unread = member.prepare();
    if (unread.length > 0) warn(`${who} has unread input on descriptor ${unread.join(', ')}; only new input wakes it`);
    if (isAlone && member.input?.size === 0) warn(`${who} has no socket, so only a request to terminate wakes it`);
    return member;
  } catch (error) {
    const { kind, message, remedy } = toFailure(error);
    throw new Failure(kind, `cannot dump ${who}: ${message}`, `The process is running and untouched. ${remedy}`);
  }
}

/** Whether there is the memory to restore them. If not, says so once. */
async function fits(group: readonly WaitingProcess[], warned: Set<unknown>): Promise<boolean> {
  const dumps = await listRecorded().catch(() => []);
  const bytesOf = ({ pid }: Target): number => {
    const record = dumps.find((dump) => dump.pid === pid && dump.state === 'dumped')?.record;
    return (record && withSizeFromProcess(record).memoryBytes) ?? 0;
  };
  try {
    checkFit(group.map(({ target }) => ({ target, bytes: bytesOf(target) })));
    return true;
  } catch (error) {
    if (!warned.has(group)) warn(`waiting for room: ${toFailure(error).message}`);
    warned.add(group);
    return false;
  }
}

async function restoreWhenCalled(groups: WaitingProcess[][], flags: WakeFlags, stop: AbortSignal): Promise<void> {
  const say = (line: string): void => (flags.json ? undefined : print(printable(line)));
  const warned = new Set<unknown>();
  say('Waiting for a connection, data or a request to terminate. Ctrl-C restores at once.');
  for (const waiting = new Set(groups); waiting.size > 0; ) {
    for (const group of waiting) {
      const asleep = group.filter((member) => member.isDumped());
      const called = asleep.find((member) => member.listen());
      if (asleep.length > 0 && !stop.aborted && !(called && (await fits(group, warned)))) continue;
      waiting.delete(group);
      for (const member of group) member[Symbol.dispose]();
      if (called) say(`Waking ${nameOf(called.target)}: ${called.listen()?.reason}`);
      const pids = asleep.map(({ target }) => target.pid);
      const { json, progress, restorePipe } = flags;
      if (pids.length > 0) await runRestore(pids, { json, progress, pipe: restorePipe, together: true });
      else for (const { target } of group) say(`${nameOf(target)} has ended, or was restored by someone else`);
    }
    const inputs = [...waiting].flat().flatMap((member) => member.input ?? []);
    if (waiting.size > 0 && !stop.aborted) await awaitInput(inputs, LOOK_MS);
  }
}

export async function runDumpAndWake(pids: readonly number[], flags: WakeFlags): Promise<void> {
  checkFlags(flags);
  using _output = neverWaitForOutput();
  const members = new Map<number, WaitingProcess>();
  for (const pid of flags.tree ? [...pids, ...listDescendants(pids)] : pids) {
    const member = prepare(pid, !flags.tree && !flags.together && !flags.listMembers);
    if (member) members.set(pid, member);
  }
  // From before the dump: a request that comes too late to cancel it must still restore.
  const stopping = new AbortController();
  using _request = onStopRequest(() => stopping.abort());
  const score = readText(OOM_SCORE) ?? '0';
  const reports = await runDump(pids, flags);
  // The dump offered itself to the OOM killer, but now the processes depend on this one.
  unlessGone(() => writeFileSync(OOM_SCORE, score));
  const dumped = reports.flatMap(
    (report) => (members.get(report.pid) ?? WaitingProcess.of(report.pid))?.settle(report) ?? [],
  );
  for (const member of members.values()) if (!dumped.includes(member)) member[Symbol.dispose]();
  if (dumped.length === 0) return;
  await restoreWhenCalled(groupsOf(dumped, flags), flags, stopping.signal);
}
