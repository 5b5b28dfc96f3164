// The header's lines on what memory is used for, and on the CPUs.
import type { Machine } from '../../src/processes/machine.ts';
import { shortBytes } from '../../src/text/figures.ts';
import { coreMeters, meanOf } from '../../src/tui/look/cores.ts';
import { fact, joinFitting, type Spans, widthOfSpans } from '../../src/tui/look/spans.ts';

/** With less than this for the cores, only the first figure of the load is shown. */
const LEAST_CORE_CELLS = 10;

export function cacheOf({ cacheBytes, room }: Machine): number {
  return Math.min(cacheBytes, room.availableBytes);
}

/** The parts of the memory in use, which add up to the meter's figure, and then the cache. */
export function partsLine(machine: Machine, width: number): Spans {
  const { use } = machine;
  if (!use) return [['What memory is used for is unknown', 'dim']];
  const parts: Array<Spans | false> = [
    fact('processes', shortBytes(use.processBytes)),
    fact('tmpfs/shm', shortBytes(use.sharedBytes)),
    fact('kernel', shortBytes(use.kernelBytes)),
    use.hugeBytes > 0 && fact('huge', shortBytes(use.hugeBytes)),
    fact('other', shortBytes(use.otherBytes)),
    cacheOf(machine) > 0 && [['▪', 'accent'], ...fact('cache', shortBytes(cacheOf(machine)))],
  ];
  const whole: Spans = [['Used ', 'accent'], ...joinFitting(parts, Number.POSITIVE_INFINITY)];
  return widthOfSpans(whole) <= width ? whole : joinFitting(parts, width, '  ');
}

/** Empty where /proc hides the CPUs. */
export function cpuLine({ corePercents, load }: Machine, width: number): Spans {
  if (corePercents.size === 0) return [];
  const label: Spans = [['CPU ', 'accent'], [`${Math.round(meanOf(corePercents))}%`.padStart(4), 'strong'], ' '];
  const loadOf = (figures: readonly number[]): Spans =>
    figures.length > 0
      ? fact('load', figures.map((one) => one.toFixed(one < 9.995 ? 2 : one < 99.95 ? 1 : 0)).join(' '))
      : [];
  const roomBeside = (spans: Spans): number => width - widthOfSpans(label) - widthOfSpans(spans);
  const isRoomy = roomBeside(loadOf(load)) > Math.min(LEAST_CORE_CELLS, corePercents.size);
  const shown = loadOf(isRoomy ? load : load.slice(0, 1));
  return [...label, ...coreMeters(corePercents, roomBeside(shown)), ...shown];
}
