// `images --user`: one user's dumps, from their own store and from this one.

import { Failure } from '../../errors.ts';
import { type ImageEntry, listImages } from '../../operations/reports/images.ts';
import { readStatus } from '../../proc/status.ts';
import { readWaitingSignal } from '../../proc/waiting-signal.ts';
import { PLACES } from '../../store/record.ts';
import { warnOnce } from '../../sys/warnings.ts';
import { findAccount, runAsUser } from './as-user.ts';
import { countOf, fieldsOf, idOf, oneOf, textOf, timeOf } from './untrusted.ts';

const LIMIT_MS = 30_000;
const MOST_WARNINGS = 10;
const STATES = ['dumped', 'writing', 'orphaned', 'stale', 'foreign', 'shared'] as const;

/** Built anew, field by field. Whatever the user's records say, an entry is theirs. */
export function checkEntry(value: unknown, uid: number): ImageEntry | undefined {
  const said = fieldsOf(value);
  const [pid, id, name] = [countOf(said.pid), idOf(said.id), textOf(said.name)];
  const state = oneOf(STATES, said.state);
  const engine = oneOf(['ptrace', 'module'] as const, said.engine);
  const place = oneOf([...PLACES, 'unknown'] as const, said.place);
  if (pid === undefined || name === undefined || !id || !state || !engine || !place) return undefined;
  const isTheirs = readStatus(pid)?.uid === uid;
  return {
    pid,
    name,
    title: textOf(said.title) ?? name,
    commandLine: textOf(said.commandLine) ?? null,
    uid,
    id,
    state,
    engine,
    place,
    path: textOf(said.path) ?? null,
    missing: said.missing === true,
    unreachable: said.unreachable === true,
    command: textOf(said.command) ?? null,
    label: textOf(said.label) ?? null,
    imageBytes: countOf(said.imageBytes) ?? null,
    freedBytes: countOf(said.freedBytes) ?? null,
    remainingBytes: countOf(said.remainingBytes) ?? 0,
    createdAt: timeOf(said.createdAt) ?? null,
    dumpedBy: textOf(said.dumpedBy) ?? null,
    cause: textOf(said.cause) ?? null,
    dueAt: timeOf(said.dueAt) ?? null,
    group: idOf(said.group) ?? null,
    waitingSignal: (state === 'dumped' && isTheirs && readWaitingSignal(pid)) || null,
  };
}

async function askUser(uid: number): Promise<ImageEntry[]> {
  const account = await findAccount(uid);
  if (!account) {
    warnOnce(`the user ${uid} has no home folder, so their own store is left out`);
    return [];
  }
  const { outputs, warnings, failures } = await runAsUser(account, { args: ['images', '--json'], limitMs: LIMIT_MS });
  for (const warning of warnings.slice(0, MOST_WARNINGS)) warnOnce(warning);
  if (failures[0]) throw failures[0].failure;
  const [rows] = outputs;
  if (!Array.isArray(rows)) throw new Failure('failed', `dumptop gave no list as ${account.name}`);
  return rows.flatMap((row) => checkEntry(row, uid) ?? []);
}

/** What this store has a record of outranks the user's word, and their record outranks none at all. */
function merge(here: readonly ImageEntry[], theirs: readonly ImageEntry[]): ImageEntry[] {
  const isRecorded = ({ place }: ImageEntry): boolean => place !== 'unknown';
  const all = [...here.filter((one) => !isRecorded(one)), ...theirs.filter(isRecorded), ...here.filter(isRecorded)];
  const order = ({ createdAt }: ImageEntry): string => createdAt ?? '~';
  return [...new Map(all.map((entry) => [entry.id, entry])).values()].sort(
    (a, b) => Number(order(a) > order(b)) - Number(order(a) < order(b)),
  );
}

/** Oldest first. A store that gives no answer goes to `onFailure`, and the rest is still listed. */
export async function listImagesOf(
  uids: readonly number[],
  onFailure: (error: unknown) => void,
): Promise<ImageEntry[]> {
  const self = process.geteuid?.();
  const others = [...new Set(uids)].filter((uid) => uid !== self);
  if (self !== 0 && others.length > 0) {
    throw new Failure('permission', "only root can see another user's dumps", 'Run dumptop with sudo.');
  }
  const theirs: ImageEntry[][] = [];
  for (const uid of others) await askUser(uid).then((entries) => theirs.push(entries), onFailure);
  const here = (await listImages()).filter(({ uid }) => uids.includes(uid));
  return merge(here, theirs.flat());
}
