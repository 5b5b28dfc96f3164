// Which processes the screen and a list show.
import type { Process } from './process.ts';

/** Any of the parts between `|`, in the command or a name whatever the case, or as the start of the PID. */
export function matcher(text: string): (process: Process, applicationName?: string) => boolean {
  const parts = text.toLowerCase().split('|').filter(Boolean);
  // dumptop's own command line has the text of its --filter.
  return ({ pid, name, command, longCommand = command }, applicationName = '') =>
    parts.length === 0 ||
    parts.some(
      (part) =>
        String(pid).startsWith(part) ||
        `${applicationName}\n${name}\n${pid === process.pid ? '' : longCommand}`.toLowerCase().includes(part),
    );
}

export function isOwnedBy({ uid }: Process, uids: readonly number[] | undefined): boolean {
  return uids?.includes(uid) ?? true;
}
