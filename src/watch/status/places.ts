// Where watchers can be asked, and where they keep their logs.
import type { Stats } from 'node:fs';
import { join, resolve } from 'node:path';
import { isTrustedOwner } from '../../store/folder.ts';
import { storePath } from '../../store/location.ts';

const ROOT_STORE = '/var/lib/dumptop';
const WRITABLE_BY_OTHERS = 0o022;

export interface Place {
  readonly path: string;
  /** Other users are meant to look there. */
  readonly isPublic: boolean;
}

const KINDS = {
  sockets: { variable: 'DUMPTOP_RUN_DIR', machine: '/run/dumptop', inStore: '' },
  log: { variable: 'DUMPTOP_LOG_DIR', machine: '/var/log/dumptop', inStore: 'watch-log' },
} as const;

type Kind = keyof typeof KINDS;

const publicPath = (kind: Kind): string => resolve(process.env[KINDS[kind].variable] || KINDS[kind].machine);

/** Of a watcher that is started here. One with a store of its own leaves the machine's folders alone. */
export function ownPlace(kind: Kind): Place {
  const isPublic = Boolean(process.env[KINDS[kind].variable]) || storePath() === ROOT_STORE;
  return { path: isPublic ? publicPath(kind) : join(storePath(), KINDS[kind].inStore), isPublic };
}

/** The machine's, and this user's own. */
export function placesToRead(kind: Kind): string[] {
  return [...new Set([publicPath(kind), ownPlace(kind).path])];
}

export const isOnlyOurs = ({ uid, mode }: Stats): boolean => isTrustedOwner(uid) && !(mode & WRITABLE_BY_OTHERS);
