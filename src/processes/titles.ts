// What a user calls a process or an application.
import type { Application } from './grouping.ts';
import type { Process } from './process.ts';

export function titleOf({ script, name }: Pick<Process, 'script' | 'name'>): string {
  return script?.name ?? name;
}

/** A program goes by its first process. */
export function titleOfApplication({ kind, name, members: [first] }: Application<Process>): string {
  return kind === 'program' && first ? titleOf(first) : name;
}

/** With paths it is the whole command line. Without, a script comes first, since a narrow column shows little else. */
export function commandOf({ command, name, script }: Process, showsPaths: boolean): string {
  if (script && !showsPaths) {
    const isRenamed = !`${script.interpreter} ${script.name}`.includes(name);
    const words = [script.name, script.args, `(${script.interpreter}${isRenamed ? `, ${name}` : ''})`];
    return words.filter(Boolean).join(' ');
  }
  const line = showsPaths ? command : command.replace(/^\/\S*\/(?=\S)/, '');
  return withTitle(script?.name ?? name, line);
}

/** A notebook is not on the command line, and neither is the name that a process has given itself. */
export function withTitle(title: string, command: string): string {
  return command.includes(title) ? command : `${title}: ${command}`;
}
