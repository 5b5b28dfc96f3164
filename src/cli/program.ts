// Every command's definition. A command's work is imported only when it runs, so that dumptop starts quickly.

import { type Command, Option } from 'commander';
import { collectUsers, jsonOption, nonEmpty } from './arguments.ts';
import { bareProgram } from './bare-program.ts';
import { defineDump } from './define-dump.ts';
import { defineRestore } from './define-restore.ts';
import { defineRun } from './define-run.ts';
import { defineHelpCommands, defineScreen, defineViewingCommands } from './define-screen.ts';
import { defineServe } from './define-serve.ts';
import { defineStatusCommands } from './define-status.ts';
import { defineWatch } from './define-watch.ts';
import { examples } from './help.ts';

function defineImageCommands(program: Command): void {
  program
    .command('images')
    .description('show what is dumped, and where')
    .addOption(
      new Option('-u, --user <user,...>', "show these users' dumps, from their own stores too (for root)")
        .argParser(collectUsers)
        .conflicts(['prune', 'foreign']),
    )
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
  defineRun(program);
}

export function defineAll(program: Command): void {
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
  defineServe(program);
  defineStatusCommands(program);
  defineImageCommands(program);
  defineSetupCommands(program);
  defineHelpCommands(program);
  // Last, so that the commands don't inherit its settings.
  defineScreen(program);
}

export function buildProgram(): Command {
  const program = bareProgram();
  defineAll(program);
  return program;
}
