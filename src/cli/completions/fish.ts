import type { Grammar, Source } from './grammar.ts';

const ACTIONS = {
  pid: " -a '(__fish_complete_pids)'",
  file: ' -F',
  folder: " -a '(__fish_complete_directories)'",
  user: " -a '(__fish_complete_users)'",
  command: " -a '(__fish_complete_command)'",
  nothing: '',
};

const quote = (text: string): string => `'${text.replace(/[\\']/g, '\\$&')}'`;
const action = (source: Source): string => (typeof source === 'string' ? ACTIONS[source] : ` -a '${source.join(' ')}'`);
const when = (name: string): string =>
  `complete -c dumptop -n ${name ? `'__dumptop_is ${name}'` : '__fish_use_subcommand'}`;

function flagLines({ name, flags }: Grammar): string[] {
  return flags.map(({ names, description, value }) => {
    const spellings = names.map((flag) => flag.replace(/^--?/, (dashes) => (dashes === '-' ? '-s ' : '-l ')));
    const takes = value ? ` ${value === 'file' ? '-r' : '-x'}${action(value)}` : '';
    return `${when(name)} ${spellings.join(' ')}${takes} -d ${quote(description)}`;
  });
}

export function fishScript([screen, ...commands]: readonly [Grammar, ...Grammar[]]): string {
  return [
    'function __dumptop_is\n    set -l words (commandline -opc)\n    test "$words[2]" = $argv[1]\nend\n',
    'complete -c dumptop -f',
    ...flagLines(screen),
    ...commands.flatMap((command) => [
      `${when('')} -a ${command.name} -d ${quote(command.description)}`,
      ...flagLines(command),
      ...(command.operands === 'nothing' ? [] : [when(command.name) + action(command.operands)]),
    ]),
  ].join('\n');
}
