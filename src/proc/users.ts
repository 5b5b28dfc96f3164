import { execFile, spawnSync } from 'node:child_process';
import { Failure } from '../errors.ts';
import { readText } from './read.ts';

const LOOKUP_LIMIT_MS = 3000;

/** From `root:x:0:0:…`. The first name for a uid wins. */
export function parsePasswd(text: string): Map<number, string> {
  const entries = [...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)];
  return new Map(entries.reverse().map(([, name = '', uid]) => [Number(uid), name]));
}

/** `id` knows the users of LDAP and the like too. */
export function findUid(user: string): number {
  const digits = /^\d+$/.test(user) ? user : spawnSync('id', ['-u', '--', user], { encoding: 'utf8' }).stdout?.trim();
  if (!digits) throw new Failure('not-found', `there is no user ${JSON.stringify(user)}`);
  return Number(digits);
}

export class UserNames {
  private readonly names = parsePasswd(readText('/etc/passwd') ?? '');
  private readonly unknown = new Set<number>();

  /** The number itself, until `lookUp` finds a name. */
  of(uid: number): string {
    const name = this.names.get(uid);
    if (name === undefined) this.unknown.add(uid);
    return name ?? String(uid);
  }

  /** Asks the name service, which may be a slow LDAP server, once about each uid that /etc/passwd lacks. */
  async lookUp(): Promise<void> {
    const uids = [...this.unknown];
    if (uids.length === 0) return;
    this.unknown.clear();
    for (const uid of uids) this.names.set(uid, String(uid));
    const found = await new Promise<string>((resolve) => {
      execFile('getent', ['passwd', ...uids.map(String)], { timeout: LOOKUP_LIMIT_MS }, (_, text) => resolve(text));
    });
    for (const [uid, name] of parsePasswd(found)) this.names.set(uid, name);
  }
}
