// The part of one shared object that a dump takes, and the two ways to read and free it.
import { fstatSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { clip, intersect, type Range, RangeList, subtract, totalBytes, unite } from '../../areas/ranges.ts';
import { Failure } from '../../errors.ts';
import { IMAGE_PAGE_BYTES } from '../../image/format.ts';
import { roundDown, roundUp } from '../../proc/page.ts';
import { readText } from '../../proc/read.ts';
import type { Descriptor } from '../../sys/descriptors.ts';
import { listData } from '../../sys/holes.ts';
import type { Holding } from './holdings.ts';
import { keepToWholePages, punchWholePages } from './huge-pages.ts';
import type { HeldMember } from './member.ts';
import { openObject } from './objects.ts';
import { isWritable, offsetsOf, toAddresses, toOffsets } from './offsets.ts';
import type { SurveyedObject } from './survey.ts';

/** So that the offsets of thousands of objects, laid end to end, still fit in a number. */
const MAX_OFFSET = 2 ** 42;
const STRICT_OVERCOMMIT = '2';
const readAsync = promisify(read);

export interface ObjectPlan {
  readonly object: SurveyedObject;
  /** Offsets. */
  readonly save: readonly Range[];
  /** Every page that it had comes back, zeros too: as where its file system may run out of room. */
  readonly keepsZeros: boolean;
  read(offset: number, into: Buffer): Promise<void>;
  /** For rising spans of offsets. Returns the bytes that the machine gains. */
  free(span: Range): Promise<number>;
}

export interface Sharer {
  readonly holding: Holding;
  readonly member: HeldMember;
}

export interface Bounds {
  /** Of the largest page that the object may have. */
  readonly pageBytes: number;
  /** Data that no member maps as writable may go too, although dumptop's cgroup pays for it afterwards. */
  readonly takesUnmapped: boolean;
}

function canOpen(holding: Holding): boolean {
  using file = openObject(holding, 'write');
  return file !== undefined;
}

/** Any one holder may be the last to live, so each must give a way to put a page back. */
function findReturnable(sharers: readonly Sharer[]): Range[] {
  let ranges: Range[] = [[0, MAX_OFFSET]];
  for (const { holding, member } of sharers) {
    const kept = unite(member.keep.map(([start, end]): Range => [roundDown(start), roundUp(end)]));
    ranges = subtract(ranges, toOffsets(holding.mappings, kept));
    if (!canOpen(holding)) ranges = intersect(ranges, unite(holding.mappings.filter(isWritable).map(offsetsOf)));
  }
  return ranges;
}

function throughFile(
  object: SurveyedObject,
  returnable: readonly Range[],
  { pageBytes, takesUnmapped }: Bounds,
): ObjectPlan {
  const { holdings } = object;
  // One at a time: a browser has more objects than dumptop may have descriptors.
  const open = (): Descriptor => {
    for (const holding of holdings) {
      const file = openObject(holding, 'write');
      if (file) return file;
    }
    throw new Failure('not-found', `its shared memory (${object.name}) has gone`);
  };
  using first = open();
  const { size } = fstatSync(first.fd);
  const data = [...listData(first.fd)];
  const mapped = unite(holdings.flatMap(({ mappings }) => mappings.filter(isWritable).map(offsetsOf)));
  const allowed = takesUnmapped ? returnable : subtract(returnable, subtract(data, mapped));
  // A mapping can hold data beyond the end of the file, in its last page.
  const inFile = keepToWholePages(intersect(allowed, [[0, roundDown(size)]]), pageBytes, size);
  const save = intersect(inFile, data);
  const keepsZeros = object.kind === 'file' || readText('/proc/sys/vm/overcommit_memory')?.trim() === STRICT_OVERCOMMIT;
  let swapBytes = object.areas.reduce((most, area) => Math.max(most, area.swapBytes), 0);
  return {
    object,
    save,
    keepsZeros,
    async read(offset, into) {
      using file = open();
      const { bytesRead } = await readAsync(file.fd, into, 0, into.length, offset);
      if (bytesRead < into.length) throw new Failure('failed', `its shared memory (${object.name}) could not be read`);
    },
    async free(span) {
      using file = open();
      const before = fstatSync(file.fd).blocks;
      // Pages that were reserved and never touched take memory too, and can go where nothing else could use up the room.
      for (const range of intersect(keepsZeros ? save : inFile, [span])) punchWholePages(file.fd, range, size);
      const bytes = (before - fstatSync(file.fd).blocks) * 512 - swapBytes;
      swapBytes = Math.max(0, -bytes);
      return Math.max(0, bytes);
    },
  };
}

/** Reading a hole through a mapping would fill it. Pages in swap look like holes here, and so they stay. */
async function throughMapping(
  object: SurveyedObject,
  { holding, member }: Sharer,
  returnable: readonly Range[],
  { pageBytes }: Bounds,
): Promise<ObjectPlan> {
  const resident: Range[][] = [];
  for (const range of returnable) {
    let offset = range[0];
    // The kernel punches for one mapping at a time.
    for (const [start, end] of toAddresses(holding.mappings, range)) {
      for (const [from, to] of keepToWholePages([[offset, offset + end - start]], pageBytes))
        resident.push(await member.findResident([start + from - offset, start + to - offset]));
      offset += end - start;
    }
  }
  const addresses = unite(resident.flat());
  const ranges = new RangeList();
  for (const range of addresses) ranges.add(...range);
  const remove = member.prepareRemoval(ranges);
  const save = toOffsets(holding.mappings, addresses);
  return {
    object,
    save,
    // Without the file, a restore couldn't tell what else has got into the place of a page of zeros.
    keepsZeros: true,
    read(offset, into) {
      const parts = [...toAddresses(holding.mappings, [offset, offset + into.length])];
      return member.memory.readRuns(
        parts.map(([start, end]) => ({ address: start, pages: (end - start) / IMAGE_PAGE_BYTES })),
        into,
      );
    },
    async free([from, to]) {
      for (const mapping of holding.mappings) {
        const shift = mapping.start - Number(mapping.offset);
        await remove(clip([from + shift, to + shift], [mapping.start, mapping.end]));
      }
      return totalBytes(intersect(save, [[from, to]]));
    },
  };
}

/** `sharers` are all of the object's holders. */
export async function planObject(
  object: SurveyedObject,
  sharers: readonly [Sharer, ...Sharer[]],
  bounds: Bounds,
): Promise<ObjectPlan> {
  const returnable = findReturnable(sharers);
  return object.holdings.some(canOpen)
    ? throughFile(object, returnable, bounds)
    : await throughMapping(object, sharers[0], returnable, bounds);
}
