// Who has come by shared memory while it was out. Nothing can stop that: a removed segment can be attached by its id, and
// a memfd opened through /proc/PID/fd.
import { identifyFile } from '../../proc/file-identity.ts';
import { isStuckInExec, withLimitedWaits } from '../../proc/locked-files.ts';
import { listPids } from '../../proc/read.ts';
import { fileOf } from '../../proc/smaps.ts';
import { findLiveThread, readStat, type Stat } from '../../proc/stat.ts';
import { sum } from '../../text/figures.ts';
import { listSome, nameOf } from '../../text/names.ts';
import { listFilesOf, readHoldings } from './holdings.ts';
import { type SharedObject, sharesSegmentIds } from './objects.ts';
import { travelsAsDescriptor } from './outsiders.ts';

const NAMED = 3;

export interface Returning {
  readonly object?: SharedObject;
  /** It has pages where the dump freed them. */
  readonly isTouched: boolean;
  /** One of those had data that the image doesn't have. */
  readonly isChanged: boolean;
}

const hasOtherAttachments = ({ segment, holdings }: SharedObject): boolean =>
  segment !== undefined && segment.attachments > sum(holdings, ({ mappings }) => mappings.length);

/** The keys of the files that a process has open, and of those on `devices` that it maps. */
function listKeys(pid: number, hasToReadFiles: boolean, devices: ReadonlySet<string>): string[] {
  const tid = findLiveThread(pid) ?? pid;
  const open = hasToReadFiles ? listFilesOf(pid, tid).filter(({ name }) => name.startsWith('/')) : [];
  const mapped = devices.size > 0 ? withLimitedWaits(() => readHoldings(pid, tid, [], devices)) : [];
  return [
    ...open.flatMap(({ link }) => identifyFile(link) ?? []).map(fileOf),
    ...mapped.flatMap(({ id }) => (id.kind !== 'segment' || sharesSegmentIds(tid) ? id.key : [])),
  ];
}

/** A warning is no reason for a restore to fail, or to wait. */
function tryToListKeys(...args: Parameters<typeof listKeys>): Set<string> {
  try {
    return new Set(isStuckInExec(args[0]) ? [] : listKeys(...args));
  } catch {
    return new Set();
  }
}

/** Every restore waits for this, so maps are read only where something shows that a process has the memory mapped. */
function findOpeners(all: readonly Returning[], members: ReadonlySet<number>): Map<string, Stat[]> {
  const hasToReadFiles = all.some(({ object }) => object && travelsAsDescriptor(object));
  const devices = new Set(
    all.flatMap(({ object, isTouched }) => (object && (isTouched || hasOtherAttachments(object)) ? object.device : [])),
  );
  const openers = new Map(all.map(({ object }): [string, Stat[]] => [object?.key ?? '', []]));
  for (const pid of hasToReadFiles || devices.size > 0 ? listPids() : []) {
    if (members.has(pid) || pid === process.pid) continue;
    for (const key of tryToListKeys(pid, hasToReadFiles, devices)) {
      const stat = openers.has(key) && readStat(pid);
      if (stat) openers.get(key)?.push(stat);
    }
  }
  return openers;
}

/** A warning for each of the first few objects that someone else has had. */
export function describeLateOpeners(all: readonly Returning[], members: readonly number[]): string[] {
  const openers = findOpeners(all, new Set(members));
  const warnings = all.flatMap(({ object, isChanged }) => {
    const names = listSome((openers.get(object?.key ?? '') ?? []).map(nameOf), NAMED);
    if (!object || !(names || isChanged || hasOtherAttachments(object))) return [];
    const who = names || 'another program';
    return `${who} opened the shared memory ${object.name} while it was dumped. It read zeros there, and what it wrote is lost.`;
  });
  return warnings.slice(0, NAMED);
}
