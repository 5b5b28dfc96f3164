import { isDumped } from '../../engine/mark.ts';
import { Failure } from '../../errors.ts';
import { listDumps } from '../../operations/images.ts';
import { type RestoreReport, restore } from '../../operations/restore.ts';
import { readStat } from '../../proc/stat.ts';
import { listDescendants } from '../../processes/family.ts';
import { formatBytes } from '../../text/sizes.ts';
import { type JobFlags, runJob } from '../jobs.ts';
import { print } from '../output.ts';

export interface RestoreFlags extends JobFlags {
  readonly input?: string;
  readonly pipe?: string;
  readonly all?: boolean;
  readonly tree?: boolean;
  readonly together?: boolean;
  readonly force?: boolean;
}

function isDumpedPid(pid: number): boolean {
  const stat = readStat(pid);
  return stat !== undefined && isDumped(stat);
}

async function choosePids(named: readonly number[], { all, tree }: RestoreFlags): Promise<readonly number[]> {
  if (Boolean(all) === named.length > 0) throw new Failure('usage', 'expected either PIDs or --all');
  if (all) {
    const dumps = await listDumps({ scan: false });
    return [...new Set(dumps.filter(({ state }) => state === 'dumped').map(({ pid }) => pid))];
  }
  const family = tree ? [...named, ...listDescendants(named)].filter(isDumpedPid) : [];
  return family.length > 0 ? family : named;
}

export async function runRestore(named: readonly number[], flags: RestoreFlags): Promise<void> {
  const pids = await choosePids(named, flags);
  if (pids.length > 1 && flags.input !== undefined)
    throw new Failure('usage', 'one file holds the image of one process');
  if (pids.length === 0 && !flags.json) print('Nothing in this store is dumped.');
  await runJob<RestoreReport>(
    {
      verb: 'restore',
      groups: flags.tree || flags.together ? [pids] : pids.map((pid) => [pid]),
      reportTo: 'stdout',
      run: (group, context, onDone) => restore(group, { ...flags, force: flags.force ?? false }, context, onDone),
      describe: ({ pid, name, restoredBytes }) =>
        `Restored ${pid} (${name}): ${formatBytes(restoredBytes)} back in memory`,
    },
    flags,
  );
}
