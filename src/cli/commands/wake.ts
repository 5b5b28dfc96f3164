// `dump --wake`: dumps, stays, and restores each process when it is called for.
import { writeFileSync } from 'node:fs';
import { EXIT_CODES, Failure } from '../../errors.ts';
import { groupsOf } from '../../operations/groups.ts';
import { listenTo, restoreWhenNeeded } from '../../operations/wake/wake-loop.ts';
import { readText, unlessGone } from '../../proc/read.ts';
import { listDescendants } from '../../processes/family.ts';
import { inheritedFd } from '../../store/inlet.ts';
import { ownPurpose } from '../../store/purpose.ts';
import { nameOf } from '../../text/names.ts';
import { printable } from '../../text/printable.ts';
import { checkWayBack } from '../arguments.ts';
import { print, warn } from '../output.ts';
import { onStopRequest } from '../stop-request.ts';
import { neverWaitForOutput } from '../unattended.ts';
import { type DumpFlags, runDump } from './dump.ts';
import { runRestore } from './restore.ts';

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

export async function runDumpAndWake(pids: readonly number[], flags: WakeFlags): Promise<void> {
  checkFlags(flags);
  using _output = neverWaitForOutput();
  const isAlone = !flags.tree && !flags.together && !flags.listMembers;
  const groups = groupsOf(flags.tree ? [...pids, ...listDescendants(pids)] : pids, flags).map((members) => {
    const group = listenTo(members, 'requests', warn);
    const [deaf] = isAlone && group.isDeaf ? group.targets : [];
    if (deaf) warn(`${nameOf(deaf)} has no socket or terminal, so only a request to terminate wakes it`);
    return group;
  });
  // From before the dump: a request that comes too late to cancel it must still restore.
  const stopping = new AbortController();
  using _request = onStopRequest(() => stopping.abort());
  const score = readText(OOM_SCORE) ?? '0';
  const reports = await runDump(pids, { ...flags, purpose: ownPurpose('wake') });
  // The dump offered itself to the OOM killer, but now the processes depend on this one.
  unlessGone(() => writeFileSync(OOM_SCORE, score));
  for (const [at, group] of groups.entries()) group.settle(reports.filter(({ pid }) => !isAlone || pid === pids[at]));
  const dumped = groups.filter(({ targets }) => targets.length > 0);
  if (dumped.length === 0) return;
  const { json, progress, restorePipe } = flags;
  const say = (line: string): void => (json ? undefined : print(printable(line)));
  const restore = async (group: readonly number[]): Promise<boolean> => {
    const earlierCode = process.exitCode;
    process.exitCode = undefined;
    await runRestore(group, { json, progress, pipe: restorePipe, together: true });
    // Only a restore finds out whether a GPU has room.
    const hasGpu = reports.some(({ pid, gpuFreedBytes }) => gpuFreedBytes > 0 && group.includes(pid));
    const triesAgain = hasGpu && process.exitCode === EXIT_CODES['no-room'] && !stopping.signal.aborted;
    process.exitCode = earlierCode || (triesAgain ? undefined : process.exitCode);
    return triesAgain;
  };
  say('Waiting for a connection, data, typing or a request to terminate. Ctrl-C restores at once.');
  await restoreWhenNeeded(dumped, { restore, say, warn }, stopping.signal);
}
