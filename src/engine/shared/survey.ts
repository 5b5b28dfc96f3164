// Which shared memory a dump of some processes may take, and why the rest stays.

import { explain, judge } from '../../areas/verdict.ts';
import { servedCaller } from '../../proc/caller.ts';
import { readFileHomes } from '../../proc/file-homes.ts';
import { readText, unlessGone } from '../../proc/read.ts';
import { type Area, readAreas } from '../../proc/smaps.ts';
import { fcntl, lazily } from '../../sys/libc.ts';
import { sum } from '../../text/figures.ts';
import { listSome, nameOf } from '../../text/names.ts';
import type { Holding } from './holdings.ts';
import { findSharedObjects, openThroughAny, type SharedObject } from './objects.ts';
import { findOutsiders, type Holder, type Outsiders } from './outsiders.ts';
import { Payers } from './payers.ts';
import { type OtherRank, Ranks } from './ranks.ts';

/** Less than this in all is not worth a look at every process. */
export const MIN_SHARED_BYTES = 2 ** 20;
const F_GET_SEALS = 1034;
const F_SEAL_WRITE_OR_FUTURE_WRITE = 0x18;
const NAMED_HOLDERS = 3;

export interface Stay {
  readonly reason: 'small' | 'other-holders' | 'unseen-holders' | 'named' | 'unsafe';
  /** In lower case, with no full stop. */
  readonly cause: string;
  /** In whole sentences, or nothing. */
  readonly remedy: string;
}

export interface SurveyedObject extends SharedObject {
  /** Where the kernel doesn't say, the most that one holder has mapped. */
  readonly bytes: number;
  /** The areas that map it, in all of its holders. */
  readonly areas: readonly Area[];
  /** The processes outside the survey that have it. */
  readonly outsiders: readonly Holder[];
  /** Undefined if a dump takes it. */
  readonly stay?: Stay;
}

/** What a survey learns from all the processes of the machine. */
export interface Surroundings {
  readonly outsiders: Outsiders;
  readonly ranks: Ranks;
  readonly payers: Payers;
  readonly locks: () => string;
}

export interface SurveyOptions {
  /** From `lookAroundOnce`. It goes stale, so it is for forecasts and never for a dump. */
  readonly surroundings?: () => Surroundings;
  readonly includeNamed?: boolean;
  /** A process's areas, if the caller has read them already. */
  readonly areasOf?: (pid: number) => readonly Area[] | undefined;
}

type Measured = Omit<SurveyedObject, 'outsiders' | 'stay'> & { readonly skip?: string };

export const unsafe = (cause: string, remedy = ''): Stay => ({ reason: 'unsafe', cause, remedy });
const mappedBytes = ({ mappings }: Holding): number => sum(mappings, ({ start, end }) => end - start);

/** Reads each holder's smaps once, and judges its areas as a dump would. */
function measureAll(objects: readonly SharedObject[], { areasOf }: SurveyOptions): Measured[] {
  const readView = ({ pid, tid }: Holding) => ({
    byStart: new Map((areasOf?.(pid) ?? unlessGone(() => readAreas(tid)) ?? []).map((area) => [area.start, area])),
    context: { homeOf: readFileHomes(tid), patchedFiles: new Set<string>() },
  });
  const views = new Map<number, ReturnType<typeof readView>>();
  return objects.map((object) => {
    const areas: Area[] = [];
    let mostBytes = 0;
    let skip: string | undefined;
    for (const holding of object.holdings.filter(({ mappings }) => mappings.length > 0)) {
      const view = views.get(holding.pid) ?? readView(holding);
      views.set(holding.pid, view);
      const own = holding.mappings.flatMap(({ start }) => view.byStart.get(start) ?? []);
      for (const area of own) {
        const verdict = judge(area, view.context);
        if (!area.permissions.endsWith('s')) skip ??= 'it is mapped as private too';
        else if (verdict.action !== 'skip' || verdict.reason !== 'shared-memory') skip ??= explain(verdict);
        areas.push(area);
      }
      mostBytes = Math.max(
        mostBytes,
        sum(own, ({ rssBytes }) => rssBytes),
      );
    }
    return { ...object, areas, skip, bytes: object.bytes ?? mostBytes };
  });
}

function findObstacle(object: Measured, locks: () => string): Stay | undefined {
  if (object.skip) return unsafe(object.skip);
  if (object.segment?.isLocked) return unsafe('the program locked it in memory');
  // Opening the file would break the lease, which signals its holder.
  if (new RegExp(`(LEASE|DELEG) .*:${object.inode} `).test(locks())) return unsafe('a program has a lease on it');
  const mustOpen = servedCaller() && object.file;
  using file = mustOpen || object.kind === 'memfd' ? openThroughAny(object, 'read') : undefined;
  if (mustOpen && !file) return unsafe('it belongs to another user');
  const isSealed = object.kind === 'memfd' && file && fcntl(file.fd, F_GET_SEALS, 0) & F_SEAL_WRITE_OR_FUTURE_WRITE;
  return isSealed ? unsafe('the program sealed it against changes') : undefined;
}

/** The holders' shares of a page add up to the page only if nobody else has it mapped. The kernel rounds them down. */
function showsOtherMappers({ areas }: Measured): boolean {
  const mostBytes = areas.reduce((most, { rssBytes }) => Math.max(most, rssBytes), 0);
  return sum(areas, ({ pssBytes }) => pssBytes + 1024) < 0.999 * mostBytes;
}

function heldByOthers(holders: readonly Holder[]): Stay {
  const names = listSome(holders.map(nameOf), NAMED_HOLDERS);
  return {
    reason: 'other-holders',
    cause: `${names} ${holders.length > 1 ? 'have' : 'has'} it too`,
    remedy: 'Dump all that have it as one, with --tree or --together.',
  };
}

function findOtherHolder(object: Measured, outsiders: Outsiders): Stay | undefined {
  const holders = outsiders.holdersOf(object);
  if (holders.length > 0) return heldByOthers(holders);
  const keeper = outsiders.findKeeper(object);
  if (keeper) return { reason: 'other-holders', cause: `${keeper} may have it too`, remedy: '' };
  // Whoever asks for named memory answers for the programs that could open it, seen or not.
  const isUnseen =
    object.kind === 'segment'
      ? object.segment?.attachments !== object.areas.length
      : showsOtherMappers(object) || (!object.isNamed && outsiders.mayBeHidden(object));
  if (!isUnseen && outsiders.isComplete) return undefined;
  const cause = "a process that dumptop can't look into may have it too";
  return { reason: 'unseen-holders', cause, remedy: 'Run dumptop as root, outside any container.' };
}

const SMALL: Stay = { reason: 'small', cause: 'it is too little to be worth taking', remedy: '' };
const NAMED: Stay = {
  reason: 'named',
  cause: 'it has a name, and a program that opened it meanwhile would see zeros',
  remedy: 'If none will, add --include-named.',
};

function heldForRank(rank: OtherRank | undefined): Stay | undefined {
  if (!rank) return undefined;
  const name = nameOf(rank.stat);
  if (!rank.isSure)
    return unsafe(`a stuck process hides whether ${name} is a rank of the same MPI job`, 'Try again later.');
  return {
    reason: 'other-holders',
    cause: `${name} is a rank of the same MPI job, and may open it at any time`,
    remedy: 'Dump the whole job as one, with --tree or --together.',
  };
}

function lookAround(objects: readonly SharedObject[], members: readonly number[]): Surroundings {
  const locks = lazily(() => readText('/proc/locks') ?? '');
  return { outsiders: findOutsiders(objects, new Set(members)), ranks: new Ranks(), payers: new Payers(), locks };
}

/** One look at the machine for many surveys, each of some of these processes. */
export function lookAroundOnce(pids: readonly number[]): () => Surroundings {
  return lazily(() => lookAround(findSharedObjects(pids), []));
}

/** It holds nothing, and stays true only while the processes are held. */
export function surveySharedMemory(pids: readonly number[], options: SurveyOptions = {}): SurveyedObject[] {
  const objects = findSharedObjects(pids);
  const mostBytes = sum(objects, ({ bytes, holdings }) => bytes ?? Math.max(...holdings.map(mappedBytes)));
  if (mostBytes < MIN_SHARED_BYTES)
    return objects.map((object) => ({ ...object, bytes: object.bytes ?? 0, areas: [], outsiders: [], stay: SMALL }));
  const { outsiders, ranks, payers, locks } = options.surroundings?.() ?? lookAround(objects, pids);
  const findOtherRank = ranks.searchOutside(pids);
  const surveyed = measureAll(objects, options).map((object) => ({
    ...object,
    outsiders: outsiders.holdersOf(object),
    stay:
      findObstacle(object, locks) ??
      findOtherHolder(object, outsiders) ??
      (object.kind === 'anonymous' ? undefined : heldForRank(findOtherRank(object.holdings.map(({ pid }) => pid)))) ??
      (object.isNamed && !options.includeNamed ? NAMED : undefined),
  }));
  const changes = payers.findChanges(surveyed.filter(({ stay }) => !stay));
  return surveyed.map((object) => {
    const cause = changes.get(object);
    return cause ? { ...object, stay: unsafe(cause) } : object;
  });
}
