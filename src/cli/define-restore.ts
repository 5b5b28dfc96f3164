import type { Command } from 'commander';
import { engineOption, jsonOption, nonEmpty, progressOption } from './arguments.ts';
import { examples } from './help.ts';
import { addSubjects, chooseSubjects } from './subjects.ts';

export function defineRestore(program: Command): void {
  addSubjects(program.command('restore'), 'to restore')
    .summary('put their memory back, and let them go on')
    .description('Put the memory of each dumped process back, and let it go on. zstd and gzip are known by content.')
    .usage('[options] [pid... | name]')
    .option('-i, --input <file>', 'the image, or - for standard input (default: where the dump put it)', nonEmpty)
    .option('--pipe <command>', 'take the image from a shell command', nonEmpty)
    .option('-a, --all', 'restore every dumped process')
    .option('--tree', 'restore their dumped descendants too, all as one')
    .option('--together', 'restore them as one: all are back before any runs')
    .option('-f, --force', "go ahead although memory is short, or the image is another user's")
    .addOption(engineOption().hideHelp())
    .addOption(progressOption())
    .addOption(jsonOption())
    .addHelpText(
      ...examples(
        'dumptop restore 740',
        'dumptop restore postgres',
        'dumptop restore --all',
        "dumptop restore 740 --pipe 'ssh backup cat sim.dump'",
      ),
    )
    .action(async (_words, flags, command) => {
      const { runRestore } = await import('./commands/restore.ts');
      const { isDumped, looksParked, readState } = await import('../engine/state.ts');
      const { readStatus } = await import('../proc/status.ts');
      // Under Yama, the blocked signals are all that a user sees of a dump by the service.
      const { pids, listMembers } = await chooseSubjects(
        command,
        (member) => isDumped(member) || (looksParked(readStatus(member.pid)) && readState(member).kind === 'unknown'),
      );
      await runRestore(pids, { ...flags, listMembers });
    });
}
