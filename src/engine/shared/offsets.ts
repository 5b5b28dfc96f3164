// Between a process's addresses and an object's offsets. One object may be mapped several times, and in part.
import { intersect, type Range, unite } from '../../areas/ranges.ts';
import type { Mapping } from '../../proc/smaps.ts';

export const isWritable = ({ permissions }: Mapping): boolean => /^rw.s$/.test(permissions);

export function offsetsOf({ start, end, offset }: Mapping): Range {
  return [Number(offset), Number(offset) + end - start];
}

/** The offsets behind these addresses, which rise. */
export function toOffsets(mappings: readonly Mapping[], addresses: readonly Range[]): Range[] {
  return unite(
    mappings.flatMap(({ start, end, offset }) => {
      const shift = Number(offset) - start;
      return intersect(addresses, [[start, end]]).map(([from, to]): Range => [from + shift, to + shift]);
    }),
  );
}

/** The addresses of as much of a range as one writable mapping has, from the range's start. */
export function findWritable(mappings: readonly Mapping[], [from, to]: Range): Range | undefined {
  for (const mapping of mappings) {
    const [first, last] = offsetsOf(mapping);
    if (isWritable(mapping) && first <= from && from < last)
      return [mapping.start + from - first, mapping.start + Math.min(to, last) - first];
  }
  return undefined;
}

/** In the order of the offsets, which must all be mapped as writable. */
export function* toAddresses(mappings: readonly Mapping[], [from, to]: Range): Generator<Range> {
  for (let at = from; at < to; ) {
    const range = findWritable(mappings, [at, to]);
    if (!range) throw new Error(`expected a writable mapping of offset ${at}`);
    yield range;
    at += range[1] - range[0];
  }
}
