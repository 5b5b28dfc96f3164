import { type RestoreOptions, type RestoreReport, restore } from '../../operations/restore/restore.ts';
import { nameOf } from '../../text/names.ts';
import { formatBytes } from '../../text/sizes.ts';
import { warn } from '../output.ts';
import { type ReportFlags, runReported } from '../reporter.ts';

export interface RestoreFlags extends ReportFlags, Partial<RestoreOptions> {}

export async function runRestore(pids: readonly number[], flags: RestoreFlags): Promise<void> {
  const reports = await runReported<RestoreReport>(flags, {
    verb: 'restore',
    reportTo: 'stdout',
    run: (context) => restore(pids, { ...flags, force: flags.force ?? false }, context),
    describe: (report) => `Restored ${nameOf(report)}: ${formatBytes(report.restoredBytes)} back in memory`,
    nothingToDo: 'Nothing in this store is dumped.',
  });
  if (!flags.json) for (const note of reports.flatMap(({ notes }) => notes)) warn(note.replace(/\.$/, ''));
}
