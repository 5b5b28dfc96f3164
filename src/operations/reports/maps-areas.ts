// From the plan for one area to what `maps` says of it.
import { kindOf } from '../../areas/kind.ts';
import type { AreaPlan } from '../../areas/plan.ts';
import type { Area } from '../../proc/smaps.ts';
import { formatAddress } from '../../text/figures.ts';
import type { ForkedPages } from './forked-pages.ts';
import { explainSharing, type MapsArea, type SharedMemory, weigh } from './maps-report.ts';

type Place = Pick<MapsArea, 'start' | 'end' | 'sizeBytes' | 'permissions' | 'name' | 'kind' | 'rssBytes' | 'swapBytes'>;
type Fate = Omit<MapsArea, keyof Place>;

export function describePlace(area: Area, below: Area | undefined): Place {
  return {
    start: formatAddress(area.start),
    end: formatAddress(area.end),
    sizeBytes: area.end - area.start,
    permissions: area.permissions,
    name: area.name,
    kind: kindOf(area, below),
    rssBytes: area.rssBytes,
    swapBytes: area.swapBytes,
  };
}

/** `planned` is without `includeShared`, and `taken` as the dump would have it. */
export function describePrivate(planned: AreaPlan, taken: AreaPlan, forked: ForkedPages, zeroBytes: number): Fate {
  const { area, verdict, saveBytes, staysBytes } = taken;
  // Of an area that partly stays, the lazily freed pages are taken to be among those that go.
  const lazyFreeBytes = Math.min(area.lazyFreeBytes, area.rssBytes - staysBytes);
  const ownBytes = planned.verdict.action === 'save' ? area.anonBytes - planned.staysBytes - area.lazyFreeBytes : 0;
  const forkedGainBytes = taken === planned ? 0 : forked.gainBytes;
  const freedBytes = area.rssBytes - staysBytes - lazyFreeBytes;
  const isWhollyLeft = planned.verdict.action === 'skip' && forked.copyBytes === 0;
  return {
    verdict: verdict.action,
    reason: verdict.action === 'skip' ? verdict.reason : null,
    sharing: null,
    writtenBytes: saveBytes - zeroBytes,
    freedBytes,
    lazyFreeBytes,
    staysBytes,
    gainBytes: Math.max(0, ownBytes) + forkedGainBytes,
    cacheBytes: Math.min(freedBytes, area.rssBytes - area.anonBytes),
    keptBytes: isWhollyLeft
      ? area.pssBytes
      : planned.staysBytes - forked.copyBytes + forked.onceBytes - forkedGainBytes,
  };
}

/** An object is counted at the first area that maps it. */
export function describeShared({ area, verdict }: AreaPlan, object: SharedMemory, isFirst: boolean): Fate {
  const isTaken = object.reason === null;
  return {
    verdict: isTaken ? 'save' : 'skip',
    reason: isTaken ? null : verdict.action === 'skip' ? verdict.reason : 'shared-memory',
    sharing: explainSharing(object),
    freedBytes: isTaken ? area.rssBytes : 0,
    lazyFreeBytes: 0,
    staysBytes: isTaken ? 0 : area.rssBytes,
    cacheBytes: 0,
    ...weigh(isFirst ? object : { ...object, bytes: 0 }),
  };
}
