// The names of the sockets on which watchers answer.
import { hostname } from 'node:os';
import type { ProcessId } from '../../proc/target.ts';

const NAME = /^watch-(\d+)-\d+-(.*)\.sock$/;

/** A store may be shared by hosts. A socket's path has at most 107 bytes. */
function nameHost(): string {
  return hostname()
    .replace(/[^\w.-]/g, '_')
    .slice(0, 40);
}

export const socketName = ({ pid, startTicks }: ProcessId): string => `watch-${pid}-${startTicks}-${nameHost()}.sock`;

/** The sockets among the names in a folder. A host's name can change, so one that seems another's may yet answer. */
export function findSockets(names: readonly string[]): Array<{ name: string; pid: number; isOfThisHost: boolean }> {
  return names.flatMap((name) => {
    const [, pid, host] = NAME.exec(name) ?? [];
    return pid ? [{ name, pid: Number(pid), isOfThisHost: host === nameHost() }] : [];
  });
}
