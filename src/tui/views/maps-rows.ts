// The areas of a process as an outline: dumpable and skipped, each in groups that open out to single areas.
import type { AreaKind } from '../../areas/kind.ts';
import { explain } from '../../areas/verdict.ts';
import { addUp, type MapsArea, type Outcome, verdictOf } from '../../operations/maps-report.ts';
import { count, sum } from '../../text/figures.ts';
import { type Column, compare } from '../look/columns.ts';
import type { Span } from '../look/spans.ts';
import { sizeCell } from './process-columns.ts';

export interface MapsRow {
  readonly key: string;
  readonly figures: Outcome & { readonly sizeBytes: number };
  /** For a single area. */
  readonly area?: MapsArea;
  /** For a section or a group. */
  readonly label?: string;
  readonly level: 'section' | 'group' | 'area';
  /** The key of the group that it is, or is in. */
  readonly group: string;
}

export interface Group {
  readonly row: MapsRow;
  readonly isSkipped: boolean;
  readonly members: readonly MapsRow[];
}

export interface MapsColumn extends Column<MapsRow> {
  readonly about: string;
  sortValue(row: MapsRow): number | string;
}

const KIND_NAMES: Readonly<Record<AreaKind, string>> = {
  heap: 'Heap',
  stack: 'Stacks',
  anonymous: 'Anonymous',
  file: 'Files',
  kernel: 'Kernel',
};

const VERDICT_TONES = { save: 'good', drop: 'accent', skip: 'caution' } as const;

const nameOf = (area: MapsArea): string => area.name || `[${area.kind}]`;

/** A path loses its start, which says least. */
const shorten = (name: string, width: number): string => (name.length > width ? `…${name.slice(1 - width)}` : name);

function size(id: string, about: string, rank: number, figure: keyof MapsRow['figures']): MapsColumn {
  const title = id.toUpperCase();
  const sortValue = ({ figures }: MapsRow): number => figures[figure];
  return {
    id,
    title,
    about,
    rank,
    width: Math.max(6, title.length),
    sortValue,
    cell: (row) => sizeCell(sortValue(row)),
  };
}

export function mapsColumns(isOpen: (group: string) => boolean): MapsColumn[] {
  const name = ({ area, label = '', level, group }: MapsRow, width: number): Span => {
    if (area) return `    ${shorten(nameOf(area), width - 4)}`;
    return level === 'section' ? [label, 'strong'] : `${isOpen(group) ? '▾' : '▸'} ${label}`;
  };
  return [
    {
      ...{ id: 'name', title: 'NAME', about: 'file or purpose', width: 28, maxWidth: 72, rank: 0, align: 'left' },
      sortValue: ({ area, label = '' }) => (area ? nameOf(area) : label),
      cell: name,
    },
    size('size', 'address space', 7, 'sizeBytes'),
    size('rss', 'resident memory', 0, 'rssBytes'),
    size('swap', 'memory in swap', 8, 'swapBytes'),
    size('written', 'what goes into the image', 2, 'writtenBytes'),
    size('freed', 'what a dump frees', 5, 'freedBytes'),
    size('stays', 'what stays in memory', 6, 'staysBytes'),
    {
      ...{ id: 'verdict', title: 'VERDICT', about: 'save, drop or skip', width: 7, rank: 1, align: 'left' },
      sortValue: ({ area }) => area?.verdict ?? '',
      cell: ({ area }) => (area ? [area.verdict, VERDICT_TONES[area.verdict]] : ''),
    },
    {
      ...{ id: 'perm', title: 'PERM', about: 'permissions', width: 4, rank: 3, align: 'left' },
      sortValue: ({ area }) => area?.permissions ?? '',
      cell: ({ area }) => area?.permissions ?? '',
    },
    {
      ...{ id: 'range', title: 'RANGE', about: 'address', width: 25, rank: 4, align: 'left' },
      sortValue: ({ area }) => (area ? Number.parseInt(area.start, 16) : 0),
      cell: ({ area }) => (area ? [`${area.start}-${area.end}`, 'dim'] : ''),
    },
  ];
}

function headRow(level: 'section' | 'group', key: string, label: string, parts: readonly MapsRow[]): MapsRow {
  const all = parts.map(({ figures }) => figures);
  return {
    key,
    group: key,
    level,
    label,
    figures: { ...addUp(all), sizeBytes: sum(all, ({ sizeBytes }) => sizeBytes) },
  };
}

/** Part of a name, a verdict, a reason or the permissions; or an address, which finds the area that holds it. */
function areaMatcher(query: string): (area: MapsArea) => boolean {
  const text = query.toLowerCase().trim();
  const address = /^(0x)?[0-9a-f]{6,}$/.test(text) ? Number.parseInt(text, 16) : Number.NaN;
  return (area) =>
    text === '' ||
    [nameOf(area), area.start, area.permissions, area.verdict, area.reason ?? ''].some((part) =>
      part.toLowerCase().includes(text),
    ) ||
    (address >= Number.parseInt(area.start, 16) && address < Number.parseInt(area.end, 16));
}

/** Dumpable areas are grouped by their kind, and skipped ones by the reason. */
export function groupAreas(
  areas: readonly MapsArea[],
  query: string,
  column: MapsColumn,
  isDescending: boolean,
): Group[] {
  const byGroup = new Map<string, MapsRow[]>();
  for (const area of areas.filter(areaMatcher(query))) {
    const group = area.reason ? `skip:${area.reason}` : area.kind;
    const row: MapsRow = { key: area.start, figures: area, area, level: 'area', group };
    if (!byGroup.get(group)?.push(row)) byGroup.set(group, [row]);
  }
  const order = (a: MapsRow, b: MapsRow): number =>
    (isDescending ? -1 : 1) * compare(column.sortValue(a), column.sortValue(b));
  const groups = [...byGroup].map(([key, members]): Group => {
    const area = members[0]?.area as MapsArea;
    const title = area.reason
      ? explain(verdictOf(area)).replace(/^./, (letter) => letter.toUpperCase())
      : KIND_NAMES[area.kind];
    const row = headRow('group', key, `${title} (${count(members.length, 'area')})`, members);
    return { row, isSkipped: area.reason !== null, members: members.sort(order) };
  });
  return groups.sort((a, b) => order(a.row, b.row));
}

export function outline(groups: readonly Group[], isOpen: (group: string) => boolean): MapsRow[] {
  let rows: MapsRow[] = [];
  for (const title of ['Dumpable', 'Skipped']) {
    const own = groups.filter(({ isSkipped }) => isSkipped === (title === 'Skipped'));
    if (own.length > 0)
      rows.push(
        headRow(
          'section',
          title,
          title,
          own.map(({ row }) => row),
        ),
      );
    for (const { row, members } of own) rows = rows.concat(row, isOpen(row.key) ? members : []);
  }
  return rows;
}
