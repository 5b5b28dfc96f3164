import type { Grammar, Source } from './grammar.ts';

const ACTIONS = {
  pid: '-W "$(cd /proc && echo [0-9]*)"',
  file: '-f',
  folder: '-d',
  user: '-u',
  command: '-c',
  nothing: "-W ''",
};

function offer(source: Source): string {
  const action = typeof source === 'string' ? ACTIONS[source] : `-W '${source.join(' ')}'`;
  return `${source === 'file' || source === 'folder' ? 'compopt -o filenames 2>/dev/null; ' : ''}_dumptop_offer ${action}`;
}

function branch({ name, flags, operands }: Grammar): string[] {
  const values = flags.flatMap(({ names, value }) =>
    value ? `        ${names.map((flag) => `${flag}:*`).join('|')}) ${offer(value)} ;;` : [],
  );
  return [
    `    ${name || '*'})`,
    '      case $previous:$word in',
    ...values,
    `        *:-*) ${offer(flags.flatMap(({ names }) => names))} ;;`,
    `        *) ${offer(operands)} ;;`,
    '      esac ;;',
  ];
}

export function bashScript([screen, ...commands]: readonly [Grammar, ...Grammar[]]): string {
  return `_dumptop_offer() {
  mapfile -t COMPREPLY < <(compgen "$@" -- "$word")
}

_dumptop() {
  local word=$2 previous=$3 command=
  # bash splits --flag=value at the sign.
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD - 2]}
  ((COMP_CWORD > 1)) && command=\${COMP_WORDS[1]}
  case $command in
${[...commands, screen].flatMap(branch).join('\n')}
  esac
}

complete -F _dumptop dumptop`;
}
