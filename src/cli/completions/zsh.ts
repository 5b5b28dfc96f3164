import type { Flag, Grammar, Source } from './grammar.ts';

const ACTIONS = {
  pid: '_pids',
  file: '_files',
  folder: '_files -/',
  user: '_users',
  command: '_command_names -e',
  nothing: ' ',
};

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
const action = (source: Source): string => (typeof source === 'string' ? ACTIONS[source] : `(${source.join(' ')})`);

function specs({ names, description, value }: Flag): string[] {
  const about = `[${description.replace(/[\\[\]:]/g, '\\$&')}]`;
  return names.map((name) =>
    quote(value ? `${name}${name.startsWith('--') ? '=' : '+'}${about}:value:${action(value)}` : name + about),
  );
}

function argumentsCall(flags: readonly Flag[], operands: readonly string[], indent: string): string {
  return [`${indent}_arguments -S`, ...flags.flatMap(specs), ...operands.map(quote)].join(` \\\n${indent}  `);
}

function branch({ name, flags, operands }: Grammar): string {
  const rest = operands === 'nothing' ? [] : [`*:argument:${action(operands)}`];
  return `        ${name})\n${argumentsCall(flags, rest, '          ')} ;;`;
}

export function zshScript([screen, ...commands]: readonly [Grammar, ...Grammar[]]): string {
  return `#compdef dumptop

_dumptop() {
  local context state state_descr line
  local -A opt_args
  local -a commands=(
${commands.map(({ name, description }) => `    ${quote(`${name}:${description}`)}`).join('\n')}
  )
${argumentsCall(screen.flags, ['1: :->command', '*:: :->rest'], '  ')} && return
  case $state in
    command) _describe command commands ;;
    rest)
      case $words[1] in
${commands.map(branch).join('\n')}
      esac ;;
  esac
}

# Found on fpath, this file is the function. Sourced, it has to register it.
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _dumptop "$@"; else compdef _dumptop dumptop; fi`;
}
