// The flags that the screen and `list` share with top and htop.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseSortKey, type SortKey } from '../processes/sort-keys.ts';
import { parseDuration } from '../text/durations.ts';
import { checked, collectUsers, nonEmpty } from './arguments.ts';

const DELAY_MS = { least: 1, usual: 1500, most: 86_400_000 } as const;

export interface ViewFlags {
  readonly user?: readonly string[];
  readonly filter?: string;
  readonly sortKey?: SortKey;
  readonly tree?: boolean;
  readonly batch?: boolean;
  readonly iterations?: number;
  /** In milliseconds. */
  readonly delay: number;
}

function parseDelay(text: string): number {
  const ms = checked(parseDuration)(text);
  if (ms < DELAY_MS.least || ms > DELAY_MS.most)
    throw new InvalidArgumentError('Expected from 0.001 to 86400 seconds.');
  return ms;
}

function parseCount(text: string): number {
  const count = /^\s*\d+\s*$/.test(text) ? Number(text) : 0;
  if (count < 1) throw new InvalidArgumentError('Expected a whole number above 0.');
  return count;
}

export function addViewOptions(command: Command, sortKeys: readonly SortKey[], delayHelp: string): Command {
  return command
    .option('-u, --user <user,...>', "show only these users', by name or number", collectUsers)
    .option(
      '-F, --filter <text>',
      'show only those with this in their command, or with this cwd:, notebook:, port: or tty:; a|b for either',
      nonEmpty,
    )
    .addOption(
      new Option('-s, --sort-key <column>', "sort by this column; top's and htop's names work too")
        .choices(sortKeys)
        .argParser(checked((text) => parseSortKey(text, sortKeys))),
    )
    .addOption(new Option('-t, --tree', 'show children under their parents'))
    .option('-b, --batch', 'print one list after another')
    .addOption(
      new Option('-n, --iterations <count>', 'print this many lists, and end')
        .argParser(parseCount)
        .implies({ batch: true }),
    )
    .addOption(new Option('-d, --delay <seconds>', delayHelp).argParser(parseDelay).default(DELAY_MS.usual, '1.5'));
}
