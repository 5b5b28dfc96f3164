// The definitions of the screen, and of the commands that only show something.
import { Argument, type Command, Option } from 'commander';
import { LIST_SORT_KEYS, SORT_KEYS } from '../processes/sort-keys.ts';
import { collectPids, engineOption, includeNamedOption, includeSharedOption, jsonOption } from './arguments.ts';
import { examples } from './help.ts';
import { addSubjects, chooseSubjects, requireSubjects } from './subjects.ts';
import { addViewOptions } from './view-options.ts';

const pidOption = (): Option => new Option('-p, --pid <pids>', 'show only these: PID,PID').argParser(collectPids);

/** With an action of its own, the program would take a mistyped command for a stray argument. */
function rejectUnknownCommand(program: Command): void {
  if (program.args.length > 0) (program as Command & { unknownCommand(): never }).unknownCommand();
}

/** A flag of the screen's must not look as if it had narrowed or restrained a command. */
function rejectScreenFlags(program: Command, command: Command): void {
  const given = program.options.find((option) => program.getOptionValueSource(option.attributeName()) === 'cli');
  if (given) program.error(`error: ${given.long} before '${command.name()}' is for the screen, not for a command`);
}

export function defineScreen(program: Command): void {
  addViewOptions(program.addOption(pidOption()), SORT_KEYS, 'between refreshes, or lists')
    .option('--readonly', 'turn off the keys that dump, restore or signal')
    .option('--no-mouse', 'leave the mouse to the terminal')
    .addOption(engineOption())
    .helpCommand(true)
    .hook('preSubcommand', rejectScreenFlags)
    .addHelpText('after', '\nWith no command, dumptop opens the screen. Press ? there for its keys.')
    .action(async (flags) => {
      rejectUnknownCommand(program);
      await (await import('./commands/screen.ts')).runScreen(flags);
    });
}

export function defineViewingCommands(program: Command): void {
  addViewOptions(addSubjects(program.command('list'), 'to show (default: all)'), LIST_SORT_KEYS, 'between lists')
    .description('list the processes, the largest first')
    .usage('[options] [pid... | name]')
    .addOption(jsonOption())
    .addHelpText(
      ...examples(
        'dumptop list | head',
        'dumptop list postgres',
        'dumptop list -u alice -F python -s cpu',
        'dumptop list -b -n 10 -d 60 --json',
        "dumptop list --json | jq '.[] | select(.dumped).pid'",
      ),
    )
    .action(async (_words, flags, command) => {
      if (!flags.batch && command.getOptionValueSource('delay') === 'cli')
        command.error('error: --delay needs -b or -n');
      const { pids, listMembers } = await chooseSubjects(command);
      const chosen = { pid: pids.length > 0 ? pids : undefined, listMembers };
      await (await import('./commands/list.ts')).runList({ ...flags, ...chosen });
    });
  addSubjects(program.command('maps'), 'to look into')
    .description("show what a dump would do with each area of a process's memory")
    .usage('[options] <pid... | name>')
    .option('--tree', 'with their descendants, as if all were dumped as one')
    .option('--together', 'as if they were dumped as one')
    .option('--summary', 'print only the totals')
    .option('--quick', 'read no pages, and so count pages of zeros as written')
    .option('--skip-gpu', "don't ask the GPU's driver what they have there")
    .addOption(includeSharedOption())
    .addOption(includeNamedOption())
    .addOption(jsonOption())
    .addHelpText(
      ...examples('dumptop maps 740', 'dumptop maps postgres --summary', 'dumptop maps 740 --summary --json'),
    )
    .action(async (_words, flags, command) => {
      const { pids, listMembers } = await requireSubjects(command);
      await (await import('./commands/maps.ts')).runMaps(pids, { ...flags, listMembers });
    });
}

export function defineHelpCommands(program: Command): void {
  program
    .command('man')
    .description('print the man page, as roff')
    .addHelpText(...examples('dumptop man | man -l -'))
    .action(async () => (await import('./commands/man.ts')).runMan(program));
  program
    .command('completions')
    .description("print a shell's completion script")
    .addArgument(new Argument('<shell>', 'the shell to complete in').choices(['bash', 'zsh', 'fish']))
    .addHelpText(
      ...examples(
        'source <(dumptop completions bash)',
        'source <(dumptop completions zsh)',
        'dumptop completions fish > ~/.config/fish/completions/dumptop.fish',
      ),
    )
    .action(async (shell) => (await import('./commands/completions.ts')).runCompletions(program, shell));
}
