// Verifying an image, and saying what is in it.
import type { SkipReason, Verdict } from '../areas/verdict.ts';
import type { EngineName } from '../engine/engine.ts';
import { FORMAT_VERSION, IMAGE_PAGE_BYTES, type ImageArea } from '../image/format.ts';
import { verifyImage } from '../image/reader.ts';
import { type DumpState, stateOf } from '../processes/dump-state.ts';
import { listRecorded } from '../processes/dumps.ts';
import { openInlet } from '../store/inlet.ts';
import { formatAddress } from '../text/figures.ts';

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
  readonly verified: true;
  readonly areas: readonly InspectedArea[];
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

/** Reads the whole image, from a file or `-`, and rejects if any of it is damaged. */
export async function inspectImage(path: string): Promise<ImageReport> {
  await using inlet = openInlet({ path });
  const areas: CountedArea[] = [];
  let at = 0;
  const { header, totals } = await verifyImage(
    inlet,
    (area) => areas.push(Object.assign(area, { savedBytes: 0 })),
    ({ runs }) => {
      for (const { address, pages } of runs) {
        while ((areas[at] as CountedArea).end <= address) at++;
        (areas[at] as CountedArea).savedBytes += pages * IMAGE_PAGE_BYTES;
      }
    },
  );
  const { pid, name, uid, id, engine, host, bootId, startTicks } = header;
  // A record knows more than a header about where the dump was made.
  const recorded = (await listRecorded().catch(() => [])).find((dump) => dump.id === id);
  return {
    version: FORMAT_VERSION,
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
    savedBytes: totals.pages * IMAGE_PAGE_BYTES,
    plainBytes: totals.bytes,
    verified: true,
    areas: areas.map(describeArea),
  };
}
