// Which processes the screen and a list show.
import { homedir } from 'node:os';
import type { Process } from './process.ts';
import type { Surroundings } from './surroundings.ts';

const holds = (text: string | undefined, part: string): boolean => text?.toLowerCase().includes(part) ?? false;

/** A number is matched whole, so that `port:80` is not 8080 and `tty:pts/1` is not pts/12. With no value, any will do. */
const FIELDS: Readonly<Record<string, (surroundings: Surroundings, value: string) => boolean>> = {
  cwd: ({ cwd }, value) =>
    holds(
      cwd(),
      value.replace(/^~(?=\/|$)/, () => homedir().toLowerCase()),
    ),
  notebook: ({ notebook }, value) => holds(notebook(), value),
  port: ({ ports }, value) => ports()?.some((port) => value === '' || String(port) === value) ?? false,
  tty({ terminal }, value) {
    const path = terminal()?.toLowerCase().replace(/^/, '/dev/');
    return /\d$/.test(value) ? (path?.endsWith(value.replace(/^\/?/, '/')) ?? false) : holds(path, value);
  },
};

/** dumptop's own command line has the text of its --filter. */
function textOf(one: Process, applicationName: string): string {
  const command = one.pid === process.pid ? '' : one.wholeCommand;
  return `${applicationName}\n${one.name}\n${one.script?.name ?? ''}\n${command}`;
}

/**
 * Any of the parts between `|`: in the command or a name whatever the case, as the start of the PID, or as
 * `FIELD:VALUE`. Such a part is looked for in the command too, where `--port:80` may stand.
 */
export function matcher(text: string): (process: Process, applicationName?: string) => boolean {
  const parts = text.toLowerCase().split('|').filter(Boolean);
  const tests = parts.flatMap((part) =>
    Object.entries(FIELDS)
      .filter(([name]) => part.startsWith(`${name}:`))
      .map(
        ([name, test]) =>
          (one: Process) =>
            test(one.surroundings, part.slice(name.length + 1)),
      ),
  );
  return (one, applicationName = '') =>
    parts.length === 0 ||
    parts.some((part) => String(one.pid).startsWith(part) || holds(textOf(one, applicationName), part)) ||
    tests.some((test) => test(one));
}

export function isOwnedBy({ uid }: Process, uids: readonly number[] | undefined): boolean {
  return uids?.includes(uid) ?? true;
}
