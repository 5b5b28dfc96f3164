import { type SortableColumn, sizeCell } from '../look/columns.ts';
import type { Span } from '../look/spans.ts';
import { type MapsRow, nameOf } from './maps-rows.ts';

type MapsColumn = SortableColumn<MapsRow>;

const VERDICT_TONES = { save: 'good', drop: 'accent', skip: 'caution' } as const;

/** A path loses its start, which says least. */
const shorten = (name: string, width: number): string => (name.length > width ? `…${name.slice(1 - width)}` : name);

function size(id: string, about: string, rank: number, figure: keyof MapsRow['figures']): MapsColumn {
  const title = id.toUpperCase();
  return { id, title, about, rank, width: Math.max(6, title.length), cell: ({ figures }) => sizeCell(figures[figure]) };
}

export function mapsColumns(opened: ReadonlySet<string>): MapsColumn[] {
  const name = ({ area, label = '', level, group }: MapsRow, width: number): Span => {
    if (area) return `    ${shorten(nameOf(area), width - 4)}`;
    return level === 'section' ? [label, 'strong'] : `${opened.has(group) ? '▾' : '▸'} ${label}`;
  };
  return [
    {
      id: 'name',
      title: 'NAME',
      about: 'file or purpose',
      width: 28,
      maxWidth: 72,
      rank: 0,
      align: 'left',
      cell: name,
    },
    size('size', 'address space', 7, 'sizeBytes'),
    size('rss', 'resident memory', 0, 'rssBytes'),
    size('swap', 'memory in swap', 8, 'swapBytes'),
    size('written', 'what goes into the image', 2, 'writtenBytes'),
    size('freed', 'what a dump frees', 5, 'gainBytes'),
    size('stays', 'what stays in memory', 6, 'keptBytes'),
    {
      id: 'verdict',
      title: 'VERDICT',
      about: 'save, drop or skip',
      width: 7,
      rank: 1,
      align: 'left',
      cell: ({ area }) => (area ? [area.verdict, VERDICT_TONES[area.verdict]] : ''),
    },
    {
      id: 'perm',
      title: 'PERM',
      about: 'permissions',
      width: 4,
      rank: 3,
      align: 'left',
      cell: ({ area }) => area?.permissions ?? '',
    },
    {
      id: 'range',
      title: 'RANGE',
      about: 'address',
      width: 25,
      rank: 4,
      align: 'left',
      cell: ({ area }) => (area ? [`${area.start}-${area.end}`, 'dim'] : ''),
    },
  ];
}
