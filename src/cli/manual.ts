// The man page, made from the command definitions and the key map.
import type { Command, Option } from 'commander';
import { EXIT_CODES, type FailureKind } from '../errors.ts';
import { helpEntries, KEY_SECTIONS } from '../tui/keymap.ts';
import { EXIT_MEANINGS } from './help.ts';

const ABOUT =
  "dumptop writes a process's memory to an image, frees it, and later puts it back. Meanwhile the process stands " +
  'still, with its PID, files and connections. With no command it opens a screen like that of top, or prints the ' +
  'list once where there is no terminal. With -b it prints one list after another.';

const ENVIRONMENT = [
  ['DUMPTOP_DIR', 'the store, where images and their records go'],
  ['DUMPTOP_RUN_DIR, DUMPTOP_LOG_DIR', 'where watchers answer status, and keep their log, for every user'],
  ['XDG_STATE_HOME', 'without DUMPTOP_DIR, the store is dumptop in this folder'],
  ['DUMPTOP_SOCKET', "the service's socket, in place of /run/dumptop.sock; if it is empty, the service is never asked"],
  ['XDG_CONFIG_HOME', 'the screen remembers its order and view in dumptop/screen.json in this folder'],
  ['NO_COLOR', 'the screen uses no colour'],
  ['LC_ALL, LC_CTYPE, LANG', 'the screen draws in ASCII unless the first that is set names UTF-8'],
] as const;

const FILES = [
  ['/var/lib/dumptop', "root's store by default"],
  ['/run/dumptop, /var/log/dumptop', "the sockets and the log of root's watchers"],
  ['~/.local/state/dumptop', "anyone else's store by default"],
] as const;

const ESCAPES: Readonly<Record<string, string>> = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '`': '\\(ga', '~': '\\(ti' };

function roff(text: string): string {
  return text.replace(/[\\'`~-]/g, (special) => ESCAPES[special] ?? special).replace(/^\./gm, '\\&.');
}

const item = ([term, meaning]: readonly [string, string]): string => `.TP\n\\fB${roff(term)}\\fR\n${roff(meaning)}`;

function optionItems(command: Command): string[] {
  const help = command.createHelp();
  const shown = (option: Option): boolean => !command.parent || option.long !== '--help';
  return help
    .visibleOptions(command)
    .filter(shown)
    .map((option) => item([option.flags, help.optionDescription(option)]));
}

/** Commander keeps added help only as listeners, which write it out. */
function examplesOf(command: Command): string[] {
  let text = '';
  const write = (more: string): void => {
    text += more;
  };
  (command as unknown as NodeJS.EventEmitter).emit('afterHelp', { error: false, command, write });
  const lines = text.match(/^ {2}\S.*/gm) ?? [];
  return lines.length > 0 ? ['.PP', '.EX', ...lines.map((line) => roff(line.trim())), '.EE'] : [];
}

function commandSection(command: Command): string[] {
  const help = command.createHelp();
  const sentence = command
    .description()
    .replace(/^./, (letter) => letter.toUpperCase())
    .replace(/\.?$/, '.');
  return [
    `.SS ${roff(help.commandUsage(command))}`,
    roff(sentence),
    ...help.visibleArguments(command).map((argument) => item([argument.name(), help.argumentDescription(argument)])),
    ...optionItems(command),
    ...examplesOf(command),
  ];
}

export function manualOf(program: Command): string {
  const commands = program
    .createHelp()
    .visibleCommands(program)
    .filter(({ parent }) => parent);
  const exits = Object.entries(EXIT_MEANINGS).map(
    ([kind, meaning]) => [String(EXIT_CODES[kind as FailureKind]), meaning] as const,
  );
  const keys = KEY_SECTIONS.flatMap(([title, bindings]) => [
    `.SS ${title}`,
    ...helpEntries(bindings).map(({ names, help }) => item([names.join(', '), help])),
  ]);
  return [
    `.TH DUMPTOP 1 "" "dumptop ${program.version()}" "User Commands"`,
    ...['.nh', '.ad l', '.SH NAME', 'dumptop \\- give RAM back without killing anything'],
    ...['.SH SYNOPSIS', '\\fBdumptop\\fR [options]', '.br', '\\fBdumptop\\fR \\fIcommand\\fR [options] [arguments]'],
    ...['.SH DESCRIPTION', roff(ABOUT)],
    ...['.SH OPTIONS', ...optionItems(program)],
    ...['.SH COMMANDS', ...commands.flatMap(commandSection)],
    ...['.SH KEYS', ...keys],
    ...['.SH EXIT STATUS', item(['0', 'done']), ...exits.map(item)],
    ...['.SH ENVIRONMENT', ...ENVIRONMENT.map(item)],
    ...['.SH FILES', ...FILES.map(item)],
    ...['.SH SEE ALSO', '\\fBtop\\fR(1), \\fBhtop\\fR(1), \\fBproc\\fR(5), \\fBptrace\\fR(2)'],
  ].join('\n');
}
