import { type Command, Option } from 'commander';
import { offerUnits } from '../text/sizes.ts';
import {
  compressOption,
  engineOption,
  expectOption,
  freeOption,
  includeNamedOption,
  includeSharedOption,
  jsonOption,
  nonEmpty,
  progressOption,
  restorePipeOption,
} from './arguments.ts';
import { channel } from './channel.ts';
import { examples } from './help.ts';
import { warn } from './output.ts';
import { addSubjects, requireSubjects } from './subjects.ts';

export function defineDump(program: Command): void {
  addSubjects(program.command('dump'), 'to dump')
    .summary("write processes' memory to images, and free it")
    .description('Write the memory of each process to an image, and free it. The process waits until it is restored.')
    .usage('[options] <pid... | name>')
    .addOption(freeOption())
    .option('-o, --output <file>', 'a file, a folder, or - for standard output (default: the store)', nonEmpty)
    .option('--pipe <command>', 'send the image through a shell command, and free only if that succeeds', nonEmpty)
    .addOption(compressOption())
    .option('--tree', 'dump their descendants too, all as one')
    .option('--together', 'dump them as one: hold all before writing any, and dump all or none')
    .addOption(
      new Option(
        '--as-needed',
        'they give the amount of --free together; pause only the applications that it needs',
      ).implies({ together: true }),
    )
    .addOption(includeSharedOption())
    .addOption(includeNamedOption())
    .addOption(new Option('--gpu', 'take a GPU job too; the default, unless a program has started dumptop').hideHelp())
    .option('--no-gpu', "refuse a job that uses a GPU, and don't free the GPU's memory")
    .option('-f, --force', 'allow a tmpfs, an existing file, a pipe with no spare copy, or a process the session needs')
    .option('--wake', 'stay, and restore each when a connection, data, typing or a request to terminate arrives')
    .addOption(restorePipeOption().implies({ wake: true }))
    .option('--label <text>', 'a note to keep with the dump; `dumptop images` shows it')
    .addOption(expectOption())
    .addOption(new Option('--add-only', 'refuse a process that is not partly dumped').hideHelp())
    .addOption(new Option('--await-handover', 'start, then wait until the caller has let go').hideHelp())
    .addOption(new Option('--await-approval', 'hold, then wait until the caller approves').hideHelp())
    .addOption(new Option('--on-cue', 'start, then wait for the end of standard input').hideHelp())
    .addOption(engineOption())
    .addOption(progressOption())
    .addOption(jsonOption())
    .addHelpText(
      ...examples(
        'dumptop dump 740',
        'dumptop dump 740 --free 2G',
        'dumptop dump postgres',
        'dumptop dump --unit mariadb',
        'dumptop dump 740 -o /data/sim.dump --compress zstd',
        `dumptop dump 740 --pipe 'ssh backup "cat > sim.dump"'`,
      ),
    )
    .action(async (_words, given, command) => {
      const { pids, listMembers } = await requireSubjects(command);
      // A watcher, of this release or an earlier one, gets a GPU job only by asking for it.
      const flags = { ...given, listMembers, gpu: given.gpu ?? !channel };
      // A program that calls dumptop means its bytes.
      const offer = channel ? undefined : offerUnits(flags.free ?? '');
      if (offer) warn(`--free ${flags.free} is taken as bytes. Write ${offer}`);
      if (flags.wake) await (await import('./commands/wake.ts')).runDumpAndWake(pids, flags);
      else await (await import('./commands/dump.ts')).runDump(pids, flags);
    });
}
