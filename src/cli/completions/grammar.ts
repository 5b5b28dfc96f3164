// What can be typed, read from the command definitions, in the form that each shell's script needs.
import type { Argument, Command, Option } from 'commander';

/** What a value is completed from: a list of words, or something that the shell knows. */
export type Source = readonly string[] | 'pid' | 'file' | 'folder' | 'user' | 'command' | 'nothing';

export interface Flag {
  readonly names: readonly string[];
  readonly description: string;
  /** Undefined for a flag that takes no value. */
  readonly value?: Source;
}

export interface Grammar {
  /** Empty for the screen. */
  readonly name: string;
  readonly description: string;
  readonly flags: readonly Flag[];
  readonly operands: Source;
}

const SOURCES = ['pid', 'file', 'folder', 'user', 'command'] as const;

function sourceOf(placeholder: string, { argChoices }: Option | Argument): Source {
  return argChoices ?? SOURCES.find((source) => placeholder.startsWith(source)) ?? 'nothing';
}

function flagOf(option: Option): Flag {
  const placeholder = /[<[](.*)/.exec(option.flags)?.[1];
  const names = [option.short, option.long].filter((name) => name !== undefined);
  return {
    names,
    description: option.description,
    value: placeholder === undefined ? undefined : sourceOf(placeholder, option),
  };
}

/** The screen's, whose operands are the commands, and then each command's. */
export function grammarOf(program: Command): [screen: Grammar, ...commands: Grammar[]] {
  const help = program.createHelp();
  const commands = help.visibleCommands(program);
  const names = commands.map((command) => command.name());
  const grammars = commands.map((command): Grammar => {
    const [first] = command.registeredArguments;
    const operands = command.name() === 'help' ? names : first ? sourceOf(first.name(), first) : 'nothing';
    const flags = help.visibleOptions(command).map(flagOf);
    return { name: command.name(), description: help.subcommandDescription(command), flags, operands };
  });
  return [{ name: '', description: '', flags: help.visibleOptions(program).map(flagOf), operands: names }, ...grammars];
}
