import { execFile, spawnSync } from 'node:child_process';
import { Failure } from '../errors.ts';
import { nowMs } from '../sys/clock.ts';
import { readText } from './read.ts';

const LOOKUP_LIMIT_MS = 3000;
const TOGETHER_LIMIT_MS = 500;
const LOOKUPS_AT_ONCE = 32;

/** From `root:x:0:0:…`. The first name for a uid wins. */
export function parsePasswd(text: string): Map<number, string> {
  const entries = [...text.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)];
  return new Map(entries.reverse().map(([, name = '', uid]) => [Number(uid), name]));
}

/** A name comes before a number, as for `id` and `chown`. `id` knows the users of LDAP and the like too. */
export function findUid(user: string): number {
  const isNumber = /^\d+$/.test(user);
  const timeout = isNumber ? LOOKUP_LIMIT_MS : undefined;
  const named = spawnSync('id', ['-u', '--', user], { encoding: 'utf8', timeout }).stdout?.trim();
  if (!named && !isNumber) throw new Failure('not-found', `there is no user ${JSON.stringify(user)}`);
  return Number(named || user);
}

const getentOf = (kind: 'user' | 'group', name: string): string[] => [kind === 'user' ? 'passwd' : kind, '--', name];

function idIn(entry: string | undefined, kind: 'user' | 'group', name: string): number {
  const id = entry?.split(':')[2] ?? name;
  if (!/^\d+$/.test(id)) throw new Failure('not-found', `there is no ${kind} ${JSON.stringify(name)}`);
  return Number(id);
}

export function findGid(group: string): number {
  return idIn(spawnSync('getent', getentOf('group', group), { encoding: 'utf8' }).stdout, 'group', group);
}

/** For a watcher, which must not stand still while LDAP does. */
export async function lookUpId(kind: 'user' | 'group', name: string): Promise<number> {
  const options = { timeout: LOOKUP_LIMIT_MS, killSignal: 'SIGKILL', maxBuffer: 2 ** 26 } as const;
  const entry = await new Promise<string | undefined>((resolve) => {
    execFile('getent', getentOf(kind, name), options, (error, text) => resolve(error?.killed ? undefined : text));
  });
  if (entry !== undefined || /^\d+$/.test(name)) return idIn(entry, kind, name);
  throw new Failure('not-found', `the name service gave no answer about ${kind} ${JSON.stringify(name)}`);
}

/** Their lines of passwd, or undefined if the answer took too long. */
function askAbout(uids: readonly number[], timeout: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    execFile('getent', ['passwd', ...uids.map(String)], { timeout, killSignal: 'SIGKILL' }, (error, text) =>
      resolve(error?.killed ? undefined : text),
    );
  });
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
    const together = uids.length > 1 ? await askAbout(uids, TOGETHER_LIMIT_MS) : undefined;
    if (together !== undefined) return this.learn(together);
    // One slow answer would keep back all the others.
    const endsAt = nowMs() + LOOKUP_LIMIT_MS;
    const askInTurn = async (): Promise<void> => {
      while (uids.length > 0 && nowMs() < endsAt)
        this.learn((await askAbout(uids.splice(0, 1), LOOKUP_LIMIT_MS)) ?? '');
    };
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, askInTurn));
    for (const uid of uids) this.names.delete(uid);
  }

  private learn(passwd: string): void {
    for (const [uid, name] of parsePasswd(passwd)) this.names.set(uid, name);
  }
}
