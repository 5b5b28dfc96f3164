// Every command's definition. A command's work is imported only when it runs, so that dumptop starts quickly.
import { Command, Option } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { printable } from '../text/printable.ts';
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
  rejectStrayWords,
  restorePipeOption,
} from './arguments.ts';
import { channel } from './channel.ts';
import { defineHelpCommands, defineScreen, defineViewingCommands } from './define-screen.ts';
import { defineWatch } from './define-watch.ts';
import { examples, exitCodeHelp } from './help.ts';
import { warn } from './output.ts';
import { addSubjects, chooseSubjects, requireSubjects } from './subjects.ts';

function defineDump(program: Command): void {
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
    .addOption(includeSharedOption())
    .addOption(includeNamedOption())
    .option('-f, --force', 'allow a tmpfs, an existing file, a pipe with no spare copy, or a process the session needs')
    .option('--wake', 'stay, and restore each when a connection, data or a request to terminate arrives')
    .addOption(restorePipeOption().implies({ wake: true }))
    .option('--label <text>', 'a note to keep with the dump; `dumptop images --json` shows it')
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
      const flags = { ...given, listMembers };
      // A program that calls dumptop means its bytes.
      const offer = channel ? undefined : offerUnits(flags.free ?? '');
      if (offer) warn(`--free ${flags.free} is taken as bytes. Write ${offer}`);
      if (flags.wake) await (await import('./commands/wake.ts')).runDumpAndWake(pids, flags);
      else await (await import('./commands/dump.ts')).runDump(pids, flags);
    });
}

function defineRestore(program: Command): void {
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
      const { pids, listMembers } = await chooseSubjects(command, (await import('../engine/mark.ts')).isDumped);
      await runRestore(pids, { ...flags, listMembers });
    });
}

function defineImageCommands(program: Command): void {
  program
    .command('images')
    .description('show what is dumped, and where')
    .option('--prune', 'remove the records, and the images in the store, that no process needs')
    .addOption(
      new Option('--foreign <ids>', 'prune also these foreign images, whose processes you know to be gone: ID,ID')
        .argParser((text, earlier: string[] = []) => [
          ...earlier,
          ...nonEmpty(text)
            .trim()
            .split(/[,\s]+/),
        ])
        .implies({ prune: true }),
    )
    .addOption(jsonOption())
    .action(async (flags) => (await import('./commands/images.ts')).runImages(flags));
  program
    .command('inspect')
    .description('verify an image, and show its header and its table of areas')
    .argument('<file>', 'the image, or - for standard input', nonEmpty)
    .addOption(jsonOption())
    .action(async (file, flags) => (await import('./commands/inspect.ts')).runInspect(file, flags));
}

function defineSetupCommands(program: Command): void {
  program
    .command('doctor')
    .description('check the engine, your rights and the store, and say how to mend each')
    .addOption(jsonOption())
    .action(async (flags) => (await import('./commands/doctor.ts')).runDoctor(flags));
  program
    .command('run')
    .description('become a command that its owner can dump under Yama, without root')
    .usage('-- <command> [argument...]')
    .argument('<command...>', 'the command and its arguments')
    .passThroughOptions()
    .addHelpText(...examples('dumptop run -- python3 simulate.py --days 3'))
    .action(async (command) => (await import('./commands/run.ts')).runCommand(command));
}

/** With the name of the command that will run, a dump or a restore is spared the definitions of the others. */
export function buildProgram(only?: string): Command {
  const program = new Command('dumptop')
    .description('Give RAM back without killing anything.')
    .version(manifest.version)
    .enablePositionalOptions()
    .exitOverride()
    .allowExcessArguments()
    .hook('preAction', (top, command) => (command === top ? undefined : rejectStrayWords(command)))
    .configureOutput({
      outputError: (text, write) =>
        !channel &&
        write(
          text
            .replace(/^error:/, 'dumptop:')
            .split('\n')
            .map(printable)
            .join('\n'),
        ),
    })
    .addHelpText('afterAll', exitCodeHelp);
  if (only === 'dump' || only === 'restore') {
    (only === 'dump' ? defineDump : defineRestore)(program);
    return program;
  }
  defineViewingCommands(program);
  defineDump(program);
  defineRestore(program);
  defineWatch(program).addHelpText(
    ...examples(
      'dumptop watch --budget 12G --match simulate.py',
      'dumptop watch --stopped-for 30s',
      'sudo dumptop watch --min-available 2G --avoid postgres',
      `dumptop watch --on-event 'logger -t dumptop -- "$DUMPTOP_MESSAGE"'`,
    ),
  );
  defineImageCommands(program);
  defineSetupCommands(program);
  defineHelpCommands(program);
  // Last, so that the commands don't inherit its settings.
  defineScreen(program);
  return program;
}
