// Which processes the screen and a list show.
import type { Process } from './process.ts';

/** Any of the parts between `|`, in the command or a name whatever the case, or as the start of the PID. */
export function matcher(text: string): (process: Process, applicationName?: string) => boolean {
  const parts = text.toLowerCase().split('|').filter(Boolean);
  // dumptop's own command line has the text of its --filter.
  return (one, applicationName = '') =>
    parts.length === 0 ||
    parts.some(
      (part) =>
        String(one.pid).startsWith(part) ||
        `${applicationName}\n${one.name}\n${one.pid === process.pid ? '' : one.wholeCommand}`
          .toLowerCase()
          .includes(part),
    );
}

export function isOwnedBy({ uid }: Process, uids: readonly number[] | undefined): boolean {
  return uids?.includes(uid) ?? true;
}
