import { chooseEngine, type EngineChoice, loadEngine } from '../../engine/select.ts';
import { Failure } from '../../errors.ts';
import type { CompressChoice } from '../../operations/compression.ts';
import { isFolder } from '../../operations/destination.ts';
import { type DumpOptions, type DumpReport, dump } from '../../operations/dump.ts';
import { inheritedFd } from '../../store/inlet.ts';
import { koffi } from '../../sys/libc.ts';
import { formatBytes } from '../../text/sizes.ts';
import { awaitCue } from '../../watch/cue.ts';
import { channel } from '../channel.ts';
import { type JobFlags, runJob } from '../jobs.ts';

export interface DumpFlags extends JobFlags {
  readonly output?: string;
  readonly pipe?: string;
  readonly compress: CompressChoice;
  readonly engine: EngineChoice;
  readonly tree?: boolean;
  readonly together?: boolean;
  readonly includeShared?: boolean;
  readonly force?: boolean;
  readonly label?: string;
  readonly onCue?: boolean;
  readonly awaitHandover?: boolean;
  readonly wake?: boolean;
}

function checkEachHasAPlace(pids: readonly number[], { output, pipe, tree }: DumpFlags): void {
  if (pids.length === 1 && !tree) return;
  if (output !== undefined && !isFolder(output)) {
    throw new Failure('usage', 'one file holds the image of one process', 'Give --output a folder.');
  }
  if (output === undefined && pipe !== undefined && !pipe.includes('DUMPTOP_PID')) {
    throw new Failure(
      'usage',
      'the command would run once for each process',
      'Put $DUMPTOP_PID in the name that it writes to.',
    );
  }
}

function describe({ pid, name, freedBytes, imageBytes, path, place }: DumpReport, isStreamed: boolean): string {
  const where =
    isStreamed && place === 'store' ? `sent on, with a spare copy at ${path}` : path ? `at ${path}` : 'sent on';
  return `Dumped ${pid} (${name}): freed ${formatBytes(freedBytes)}; image of ${formatBytes(imageBytes)} ${where}`;
}

export async function runDump(pids: readonly number[], flags: DumpFlags): Promise<DumpReport[]> {
  checkEachHasAPlace(pids, flags);
  if (flags.onCue || flags.awaitHandover) {
    await loadEngine(chooseEngine(flags.engine));
    koffi();
    await (channel ? channel.awaitHandover() : awaitCue());
  }
  const { tree = false, includeShared = false, force = false } = flags;
  const options: DumpOptions = { ...flags, tree, includeShared, force };
  const fd = flags.output === undefined ? undefined : inheritedFd(flags.output, 1);
  const reports = await runJob<DumpReport>(
    {
      verb: 'dump',
      groups: tree || flags.together ? [pids] : pids.map((pid) => [pid]),
      reportTo: fd === 1 ? 'stderr' : 'stdout',
      run: (group, context, onDone) => dump(group, options, context, onDone),
      describe: (report) => describe(report, fd !== undefined),
    },
    flags,
  );
  if (flags.wake) channel?.send({ type: 'staying' });
  return reports;
}
