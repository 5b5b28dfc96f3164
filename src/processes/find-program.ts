// From a program's name to the first process of the one family that has it.
import { basename } from 'node:path';
import { Failure } from '../errors.ts';
import { readCommandLine } from '../proc/cmdline.ts';
import { readStrings } from '../proc/locked-files.ts';
import { readProgramPath } from '../proc/program-path.ts';
import type { Stat } from '../proc/stat.ts';
import { readStatus } from '../proc/status.ts';
import { listSome } from '../text/names.ts';
import { Families } from './family.ts';

/** The kernel cuts a process's name to this. */
const NAME_BYTES = 15;
const COMMAND_CHARACTERS = 60;

/** A longer name must show in full in the command: first, or after a script's interpreter and its one flag. */
function hasName({ pid, name }: Stat, wanted: string): boolean {
  if (name === wanted) return true;
  if (name !== Buffer.from(wanted).toString('utf8', 0, NAME_BYTES)) return false;
  const words = (readStrings(pid, 'cmdline') ?? '').split('\0', 3);
  return words.some((word) => [word, word.split(' ')[0] ?? ''].some((path) => basename(path) === wanted));
}

/** The program's file, and the name that it was started by. Both outlast a renaming of its main thread. */
function otherNamesOf({ pid }: Stat): string[] {
  return [readProgramPath(pid) ?? '', readCommandLine(pid).split(' ', 1)[0] ?? ''].map((path) => basename(path));
}

/** The other names count only where nothing has this one, since an interpreter's are those of all its scripts. */
function listNamed(name: string, all: readonly Stat[]): Stat[] {
  const named = all.filter((stat) => hasName(stat, name));
  return named.length > 0 ? named : all.filter((stat) => otherNamesOf(stat).includes(name));
}

function offerName(name: string, all: readonly Stat[]): string {
  const names = all.flatMap((stat) => [stat.name, ...otherNamesOf(stat)]);
  const alike = names.find((other) => other.toLowerCase() === name.toLowerCase());
  return alike ? `Did you mean ${alike}?` : '`ps -e` shows the names.';
}

function preferring(heads: readonly Stat[], isPreferred: (head: Stat) => boolean): readonly Stat[] {
  const preferred = heads.filter(isPreferred);
  return preferred.length > 0 ? preferred : heads;
}

/** Root may mean anyone's. */
function isOwn({ pid }: Stat): boolean {
  const uid = process.getuid?.();
  return uid === 0 || readStatus(pid)?.uid === uid;
}

/** Of several families with the name, those with a member that `isWanted` count, and of those the user's own. */
export function findProgram(name: string, all: readonly Stat[], isWanted?: (member: Stat) => boolean): Stat {
  const families = new Families(all);
  const named = listNamed(name, all);
  const below = new Set(named.flatMap(({ pid }) => families.childrenOf(pid)).map(({ pid }) => pid));
  for (const { pid } of families.descendantsOf([...below])) below.add(pid);
  const heads = named.filter(({ pid }) => !below.has(pid));
  const wanted = isWanted
    ? preferring(heads, (head) => [head, ...families.descendantsOf([head.pid])].some(isWanted))
    : heads;
  const [first, ...others] = preferring(wanted, isOwn);
  if (!first) throw new Failure('not-found', `there is no program named ${name}`, offerName(name, all));
  if (others.length === 0) return first;
  const listed = [first, ...others].map(({ pid }) => `${pid} (${readCommandLine(pid).slice(0, COMMAND_CHARACTERS)})`);
  throw new Failure(
    'usage',
    `${listed.length} unrelated programs are named ${name}: ${listSome(listed, 20)}`,
    'Nothing was done. Name those that you mean by PID; --tree adds their descendants.',
  );
}
