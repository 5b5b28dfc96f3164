// Verifying an image, and saying what is in it.
import type { SkipReason, Verdict } from '../../areas/verdict.ts';
import type { EngineName } from '../../engine/engine.ts';
import { isPartOf } from '../../engine/shared/member.ts';
import { readParked } from '../../engine/state.ts';
import {
  damaged,
  FORMAT_VERSION,
  IMAGE_PAGE_BYTES,
  type ImageArea,
  type ImageHeader,
  type ImageTotals,
  SHARED_FORMAT_VERSION,
} from '../../image/format.ts';
import { ImageReader, type NeededPart, type NeededRecords, verifyImage } from '../../image/reader.ts';
import { type ByteSource, lookAhead, sourceOfBytes } from '../../image/streams.ts';
import { type DumpState, stateOf } from '../../processes/dump-state.ts';
import { listRecorded } from '../../processes/dumps.ts';
import { openInlet } from '../../store/inlet.ts';
import { formatAddress } from '../../text/figures.ts';
import { toJson } from '../../text/printable.ts';

/** An image may have more than a report can hold in reasonable memory. The names are measured as JSON. */
const MAX_LISTED = { areas: 2 ** 17, nameLength: 16 * 2 ** 20 } as const;

export interface InspectedArea {
  readonly start: string;
  readonly end: string;
  readonly pgoff: string;
  readonly sizeBytes: number;
  readonly permissions: string;
  readonly name: string;
  readonly verdict: Verdict['action'];
  readonly reason: SkipReason | null;
  readonly savedBytes: number;
}

/** What `inspect --json` prints. */
export interface ImageReport {
  readonly version: number;
  readonly pid: number;
  readonly name: string;
  readonly uid: number;
  readonly id: string;
  readonly engine: EngineName;
  readonly host: string;
  readonly bootId: string;
  readonly startTicks: number;
  readonly createdAt: string;
  readonly state: DumpState;
  /** `none`, or the layers from the outside in: `gzip+zstd`. */
  readonly compression: string;
  readonly savedBytes: number;
  readonly plainBytes: number;
  /** The dump stopped before all was out. While its process waits, only the part that it needs is verified. */
  readonly partial: boolean;
  readonly verified: true;
  readonly areas: readonly InspectedArea[];
  /** How many more areas and shared objects were verified, where there are too many to list. */
  readonly unlistedAreas: number;
  /** What it carries for the processes in `sharers`. */
  readonly sharedMemory: ReadonlyArray<{ readonly name: string; readonly savedBytes: number }>;
  readonly sharers: readonly number[];
}

type CountedArea = ImageArea & { savedBytes: number };

function describeArea({ start, end, pgoff, permissions, name, verdict, savedBytes }: CountedArea): InspectedArea {
  return {
    start: formatAddress(start),
    end: formatAddress(end),
    pgoff: formatAddress(pgoff),
    sizeBytes: end - start,
    permissions,
    name,
    verdict: verdict.action,
    reason: verdict.action === 'skip' ? verdict.reason : null,
    savedBytes,
  };
}

async function readPart(
  source: ByteSource,
  needed?: NeededPart | NeededRecords,
): Promise<{ header: ImageHeader; totals: ImageTotals; areas: CountedArea[] }> {
  const areas: CountedArea[] = [];
  let nameLength = 0;
  let at = 0;
  const verified = await verifyImage(
    source,
    (area) => {
      if (areas.length === MAX_LISTED.areas || nameLength > MAX_LISTED.nameLength) return;
      nameLength += toJson(area.name).length;
      areas.push(Object.assign(area, { savedBytes: 0 }));
    },
    ({ runs }) => {
      for (const { address, pages } of runs) {
        while ((areas[at]?.end ?? Number.POSITIVE_INFINITY) <= address) at++;
        const area = areas[at];
        if (area) area.savedBytes += pages * IMAGE_PAGE_BYTES;
      }
    },
    needed,
  );
  return { ...verified, areas };
}

/** A dump that was killed leaves a torn end, which its processes don't need. */
function findNeeded(header: ImageHeader): { own?: NeededPart; shared?: NeededRecords; mayLackShared: boolean } {
  const all = (header.sharers ?? [header.pid]).flatMap((pid) => readParked(pid) ?? []);
  const own = all.find(({ id }) => id === header.id);
  const sharedPart = all.map((parked) => parked.sharedPart).find((one) => isPartOf(one, header) && one.isOut);
  const shared = sharedPart?.records === undefined ? undefined : { records: sharedPart.records };
  return { own: own?.neededPart, shared, mayLackShared: own !== undefined && !sharedPart };
}

/** Reads the whole image, from a file or `-`, and rejects if any of it is damaged. */
export async function inspectImage(path: string): Promise<ImageReport> {
  await using inlet = openInlet({ path });
  const { head, whole } = await lookAhead(inlet, IMAGE_PAGE_BYTES);
  const needed = findNeeded((await ImageReader.open(sourceOfBytes(head))).header);
  const { header, totals, areas } = await readPart(whole, needed.own);
  const shared =
    header.sharers &&
    (await readPart(whole, needed.shared).catch((error) => (needed.mayLackShared ? undefined : Promise.reject(error))));
  if (shared && shared.header.id !== header.id) throw damaged('its two parts do not belong together');
  const isPartial = needed.own ?? needed.shared ?? totals.remainingBytes + (shared?.totals.remainingBytes ?? 0);
  const { pid, name, uid, id, engine, host, bootId, startTicks } = header;
  // A record knows more than a header about where the dump was made.
  const recorded = (await listRecorded().catch(() => [])).find((dump) => dump.id === id);
  return {
    version: header.sharers ? SHARED_FORMAT_VERSION : FORMAT_VERSION,
    pid,
    name,
    uid,
    id,
    engine,
    host,
    bootId,
    startTicks,
    createdAt: new Date(header.createdMs).toISOString(),
    state: recorded?.state ?? stateOf(header),
    compression: inlet.layers.join('+') || 'none',
    savedBytes: (totals.pages + (shared?.totals.pages ?? 0)) * IMAGE_PAGE_BYTES,
    plainBytes: totals.bytes + (shared?.totals.bytes ?? 0),
    partial: Boolean(isPartial),
    verified: true,
    areas: areas.map(describeArea),
    unlistedAreas: header.areaCount - areas.length + (shared ? shared.header.areaCount - shared.areas.length : 0),
    sharedMemory: shared?.areas.map(({ name, savedBytes }) => ({ name, savedBytes })) ?? [],
    sharers: header.sharers ?? [],
  };
}
