import { chooseEngine, loadEngine } from '../../engine/select.ts';
import { type DumpOptions, type DumpReport, dump } from '../../operations/dump/dump.ts';
import { inheritedFd } from '../../store/inlet.ts';
import type { Labelled } from '../../store/purpose.ts';
import { koffi } from '../../sys/libc.ts';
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
}

function describe(report: DumpReport, isStreamed: boolean): string {
  const { pid, name, freedBytes, remainingBytes, imageBytes, path, place } = report;
  const rest = remainingBytes > 0 ? `, and ${formatBytes(remainingBytes)} is left to take` : '';
  const where =
    isStreamed && place === 'store' ? `sent on, with a spare copy at ${path}` : path ? `at ${path}` : 'sent on';
  return `Dumped ${pid} (${name})${rest && ' in part'}: freed ${formatBytes(freedBytes)}${rest}; image of ${formatBytes(imageBytes)} ${where}`;
}

export async function runDump(pids: readonly number[], flags: DumpFlags): Promise<readonly DumpReport[]> {
  if (flags.onCue || flags.awaitHandover) {
    await loadEngine(chooseEngine(flags.engine));
    koffi();
    await (channel ? channel.awaitHandover() : awaitEndOfInput());
  }
  const { includeShared = false, force = false } = flags;
  const fd = flags.output === undefined ? undefined : inheritedFd(flags.output, 1);
  const approve = flags.awaitApproval ? channel?.awaitApproval.bind(channel) : undefined;
  const reports = await runReported<DumpReport>(flags, {
    verb: 'dump',
    reportTo: fd === 1 ? 'stderr' : 'stdout',
    run: (context) => dump(pids, { ...flags, includeShared, force, approve }, context),
    describe: (report) => describe(report, fd !== undefined),
  });
  if (!flags.json) for (const note of reports.flatMap(({ notes }) => notes)) warn(note.replace(/\.$/, ''));
  if (flags.wake) channel?.send({ type: 'staying' });
  return reports;
}
