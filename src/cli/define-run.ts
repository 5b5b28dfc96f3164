import { type Command, Option } from 'commander';
import { Failure } from '../errors.ts';
import { checkNeed } from '../operations/room.ts';
import { checked, compressOption, engineOption, nonEmpty } from './arguments.ts';
import { addSelectionOptions, duration } from './define-watch.ts';
import { examples } from './help.ts';

function addRoomOptions(command: Command): Command {
  command
    .optionsGroup('Making room:')
    .option(
      '--need <size>',
      'first dump jobs until this much is available, as 3G or 20%; +500M frees that much',
      checked(checkNeed),
    )
    .addOption(
      new Option('--need-gpu <size>', "the same for the memory of the command's GPU")
        .argParser(checked(checkNeed))
        .conflicts('need'),
    )
    .option('--idle-for <time>', 'how long to watch a job to take it for idle (default: 2s)', duration)
    .option('-n, --dry-run', 'show what it would dump, and run nothing')
    .option('--json', 'print that plan as JSON')
    .option('-o, --output <folder>', 'where the images go (default: the store)', nonEmpty)
    .addOption(compressOption())
    .addOption(engineOption())
    .optionsGroup('Which processes:');
  return addSelectionOptions(command, 'only these, also if they are working').optionsGroup('Options:');
}

export function defineRun(program: Command): void {
  addRoomOptions(program.command('run'))
    .summary('run a command that can be dumped without root, or make room for one')
    .description(
      'Become a command that its owner can dump under Yama, without root. With --need, first dump stopped and idle ' +
        'jobs to make room for it, and restore them when it has ended.',
    )
    .usage('[options] -- <command> [argument...]')
    .argument('<command...>', 'the command and its arguments')
    .passThroughOptions()
    .addHelpText(
      ...examples(
        'dumptop run -- python3 simulate.py --days 3',
        'dumptop run --need 3G -- make',
        'dumptop run --need 3G --match simulate --dry-run -- make',
      ),
    )
    .action(async (words, flags, command: Command) => {
      const asked = flags.needGpu === undefined ? flags : { ...flags, need: flags.needGpu, gpu: true };
      if (asked.need !== undefined) return (await import('./commands/run-need.ts')).runWithRoom(words, asked);
      const given = command.options.find((option) => command.getOptionValueSource(option.attributeName()) === 'cli');
      if (given) throw new Failure('usage', `${given.long} means nothing without --need`);
      (await import('./commands/run.ts')).runCommand(words);
    });
  addRoomOptions(program.command('keep-room', { hidden: true }))
    .addOption(new Option('--orders <json>', 'dump just these jobs').argParser((text) => JSON.parse(text)))
    .option('--gpu', "the need is of the GPU's memory")
    .option('--thorough', 'judge every job, also those that are not needed')
    .action(async (flags) => (await import('./commands/keep-room.ts')).runKeepRoom(flags));
  program
    .command('ask-jupyter', { hidden: true })
    .argument('<pid>', 'the kernel', Number)
    .action(async (pid) => (await import('./commands/ask-jupyter.ts')).runAskJupyter(pid));
}
