import { type Command, Option } from 'commander';
import { Failure } from '../errors.ts';
import { parseDuration } from '../text/durations.ts';
import { type Pattern, parsePattern } from '../text/patterns.ts';
import { offerUnits, parseSize } from '../text/sizes.ts';
import {
  checked,
  collectPids,
  collectUsers,
  compressOption,
  engineOption,
  includeNamedOption,
  includeSharedOption,
  nonEmpty,
  restorePipeOption,
} from './arguments.ts';

const LEAST_PROCESS_BYTES = 4096;

/** A percentage depends on the memory that it is of, so the text is kept. */
function sizeText(leastBareBytes?: number): (text: string) => string {
  return checked((typed) => {
    parseSize(typed, 0);
    const offer = offerUnits(typed, leastBareBytes);
    if (offer) throw new Failure('usage', `it needs a unit: ${offer}`);
    return typed.trim();
  });
}

export const duration = checked(parseDuration);

const share = checked((text) => {
  const percent = Number(/^\s*(\d+\.?\d*)\s*%?\s*$/.exec(text)?.[1]);
  if (!(percent <= 100)) throw new Failure('usage', `expected a percentage like 25%, got ${JSON.stringify(text)}`);
  return percent / 100;
});

function collectPatterns(text: string, earlier: readonly Pattern[] = []): Pattern[] {
  return [...earlier, checked(parsePattern)(nonEmpty(text))];
}

function collectTexts(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, nonEmpty(text)];
}

/** Those that `run --need` has too. */
export function addSelectionOptions(command: Command, aboutPids: string): Command {
  return command
    .option('-p, --pid <pids...>', aboutPids, collectPids)
    .option('--match <regex>', 'only those whose name or command line matches', collectPatterns)
    .option('--avoid <regex>', 'never those whose name or command line matches', collectPatterns)
    .option('-u, --user <user,...>', "only these users', by name or number", collectUsers)
    .option('--avoid-user <user,...>', "never these users'", collectUsers)
    .option('--min-size <size>', 'leave alone those that hold less (default: 8M)', sizeText(LEAST_PROCESS_BYTES));
}

export function defineWatch(program: Command): Command {
  const watch = program
    .command('watch')
    .summary('dump before memory runs out, and restore when there is room')
    .description(
      'Dump processes before memory runs out, and restore them when there is room again. It kills nothing, ' +
        'leaves one job running, and restores what it dumped when it is stopped.',
    )
    .optionsGroup('Rules in a file:')
    .option('--config <file>', 'take options and [[rule]]s from this TOML file, and follow its changes', nonEmpty)
    .option(
      '--config-if-present <file>',
      'the same, once it is there; it then replaces the options for when to dump',
      nonEmpty,
    )
    .option('--check', 'check the options and the file, print the rules, and watch nothing')
    .optionsGroup('When to dump:')
    .option(
      '--min-available <size>',
      'keep this much memory available, as 2G or 10% (default: 10%; 0 is off)',
      sizeText(),
    )
    .option('--max-pressure <percent>', 'how much of the time work may wait for memory (default: 25%; 0 is off)', share)
    .option('--budget <size>', 'keep the total RSS of the chosen processes under this', sizeText())
    .option('--user-budget <size>', 'the same, for the chosen processes of each user', sizeText())
    .option(
      '--stopped-for <time>',
      'dump what has been stopped or frozen this long; restore it when it goes on',
      duration,
    )
    .option('--idle-for <time>', 'dump what has been idle this long; restore it on input or a signal', duration)
    .option('--gpu', "dump stopped and idle CUDA jobs too, and free their GPU's memory")
    .option(
      '--min-gpu-available <size>',
      'with --gpu: dump them sooner, to keep this much free on each GPU',
      sizeText(),
    )
    .optionsGroup('Which processes:');
  return addSelectionOptions(watch, 'only these; the watcher ends when they all have')
    .option('--group <group,...>', 'only those in one of these groups of users, by name or number', collectUsers)
    .option('--unit <name,...>', 'only those in these systemd units; * stands for any text', collectUsers)
    .option('--cgroup <path>', 'only those in this cgroup, or under it', collectTexts)
    .option('--prefer <regex>', 'dump these first', collectPatterns)
    .option('--prefer-user <user,...>', "dump these users' first", collectUsers)
    .option('--turn <time>', 'how long a job waits before others give way to it (default: 10m)', duration)
    .option('--max-awake <time>', 'the longest that keep-awake may ask for (default: 12h; 0 is off)', duration)
    .optionsGroup('Where images go:')
    .option('-o, --output <folder>', 'a folder (default: the store)', nonEmpty)
    .addOption(
      new Option('--pipe <command>', 'through a shell command that uses $DUMPTOP_PID')
        .argParser(nonEmpty)
        .conflicts('output'),
    )
    .addOption(restorePipeOption())
    .addOption(compressOption())
    .addOption(includeSharedOption())
    .addOption(includeNamedOption())
    .addOption(engineOption())
    .optionsGroup('Options:')
    .option(
      '--on-event <command>',
      'a shell command to run for each event, with its JSON as input, and DUMPTOP_EVENT, DUMPTOP_PID, DUMPTOP_NAME, DUMPTOP_UID and DUMPTOP_MESSAGE set',
      collectTexts,
    )
    .option('--metrics-file <file>', "keep metrics there, in Prometheus's text format", nonEmpty)
    .option('-n, --dry-run', 'say what it would do, and touch nothing')
    .option('--json', 'log one JSON object a line')
    .action(async (flags, command) => (await import('./commands/watch.ts')).runWatch(flags, command));
}
