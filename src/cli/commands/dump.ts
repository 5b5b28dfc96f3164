import { chooseEngine, loadEngine } from '../../engine/select.ts';
import { isDumped } from '../../engine/state.ts';
import { type DumpOptions, type DumpReport, dump } from '../../operations/dump/dump.ts';
import { groupsOf } from '../../operations/groups.ts';
import { readStat } from '../../proc/stat.ts';
import { inheritedFd } from '../../store/inlet.ts';
import { type Labelled, purposeOf } from '../../store/purpose.ts';
import { koffi } from '../../sys/libc.ts';
import { hasService } from '../../sys/service.ts';
import { listSome } from '../../text/names.ts';
import { formatBytes } from '../../text/sizes.ts';
import { channel } from '../channel.ts';
import { warn } from '../output.ts';
import { type ReportFlags, runReported } from '../reporter.ts';
import { awaitEndOfInput } from '../stdin-handover.ts';

export interface DumpFlags extends ReportFlags, Labelled, Omit<DumpOptions, 'includeShared' | 'force'> {
  readonly includeShared?: boolean;
  readonly force?: boolean;
  readonly onCue?: boolean;
  readonly awaitHandover?: boolean;
  readonly awaitApproval?: boolean;
  readonly wake?: boolean;
  readonly asNeeded?: boolean;
}

function describe(report: DumpReport, isStreamed: boolean): string {
  const { pid, name, freedBytes, gpuFreedBytes, remainingBytes, imageBytes, path, place } = report;
  const rest = remainingBytes > 0 ? `, and ${formatBytes(remainingBytes)} is left to take` : '';
  const onGpu = gpuFreedBytes > 0 ? `, and ${formatBytes(gpuFreedBytes)} on its GPU` : '';
  const where =
    isStreamed && place === 'store' ? `sent on, with a spare copy at ${path}` : path ? `at ${path}` : 'sent on';
  return `Dumped ${pid} (${name})${rest && ' in part'}: freed ${formatBytes(freedBytes)}${onGpu}${rest}; image of ${formatBytes(imageBytes)} ${where}`;
}

/** `wasDumped` are those that have had their line already. */
async function tellTerminals(
  reports: readonly DumpReport[],
  wasDumped: readonly number[],
  flags: DumpFlags,
): Promise<void> {
  for (const group of groupsOf(reports, flags)) {
    const stats = group.flatMap(({ pid }) => readStat(pid) ?? []);
    if (!stats.some(({ pid, isInForeground }) => isInForeground && !wasDumped.includes(pid))) continue;
    const way = { cause: purposeOf(flags)?.cause, isPiped: group.some(({ place }) => place === 'pipe') };
    (await import('../../operations/terminal-notice.ts')).tellTerminals(stats, way);
  }
}

export async function runDump(named: readonly number[], given: DumpFlags): Promise<readonly DumpReport[]> {
  const { pids, free } =
    given.asNeeded && given.free !== undefined && named.length > 1 && !given.listMembers
      ? await (await import('../../operations/needed.ts')).narrowToAmount(named, given)
      : { pids: named, free: given.free };
  const flags = { ...given, free };
  if (flags.onCue || flags.awaitHandover) {
    await loadEngine(chooseEngine(flags.engine));
    koffi();
    await (channel ? channel.awaitHandover() : awaitEndOfInput());
  }
  const { includeShared = false, force = false } = flags;
  const fd = flags.output === undefined ? undefined : inheritedFd(flags.output, 1);
  const approve = flags.awaitApproval ? channel?.awaitApproval.bind(channel) : undefined;
  const wasDumped = pids
    .flatMap((pid) => readStat(pid) ?? [])
    .flatMap((stat) => (stat.isInForeground && isDumped(stat) ? stat.pid : []));
  const reports = await runReported<DumpReport>(flags, {
    verb: 'dump',
    reportTo: fd === 1 ? 'stderr' : 'stdout',
    async run(context) {
      const options = { ...flags, includeShared, force, approve };
      if (!hasService()) return dump(pids, options, context);
      return (await import('../../operations/through-service.ts')).dumpOrAsk(dump, pids, options, context);
    },
    describe: (report) => describe(report, fd !== undefined),
  });
  await tellTerminals(reports, wasDumped, flags);
  const spared = reports.length > 0 && !flags.json ? named.filter((pid) => !pids.includes(pid)) : [];
  if (spared.length > 0) warn(`not needed for that amount, and left as they were: ${listSome(spared.map(String))}`);
  if (!flags.json) for (const note of reports.flatMap(({ notes }) => notes)) warn(note.replace(/\.$/, ''));
  if (flags.wake) channel?.send({ type: 'staying' });
  return reports;
}
