import { type RestoreOptions, type RestoreReport, restore } from '../../operations/restore/restore.ts';
import { hasService } from '../../sys/service.ts';
import { describeWaited } from '../../text/dumps.ts';
import { nameOf } from '../../text/names.ts';
import { formatBytes } from '../../text/sizes.ts';
import { warn } from '../output.ts';
import { type ReportFlags, runReported } from '../reporter.ts';

export interface RestoreFlags extends ReportFlags, Partial<RestoreOptions> {}

function describe(report: RestoreReport): string {
  const line = `Restored ${nameOf(report)}: ${formatBytes(report.restoredBytes)} back in memory`;
  return report.waitingSignal ? `${line}; ${describeWaited(report.waitingSignal)}` : line;
}

export async function runRestore(pids: readonly number[], flags: RestoreFlags): Promise<void> {
  const reports = await runReported<RestoreReport>(flags, {
    verb: 'restore',
    reportTo: 'stdout',
    async run(context) {
      const options: RestoreOptions = {
        ...flags,
        force: flags.force ?? false,
        async onUnrecorded(some, group) {
          const { restoreFromOtherStores } = await import('../../client/other-stores/restore.ts');
          await restoreFromOtherStores(some, group, options, context);
        },
      };
      if (!hasService()) return restore(pids, options, context);
      return (await import('../../operations/through-service.ts')).restoreOrAsk(restore, pids, options, context);
    },
    describe,
    nothingToDo: 'Nothing in this store is dumped.',
  });
  if (!flags.json) for (const note of reports.flatMap(({ notes }) => notes)) warn(note.replace(/\.$/, ''));
}
