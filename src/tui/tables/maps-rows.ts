// The areas of a process as an outline: dumpable and skipped, each in groups that open out to single areas.
import type { AreaKind } from '../../areas/kind.ts';
import { addUp, explainArea, type MapsArea, type Outcome } from '../../operations/reports/maps-report.ts';
import { count, sum } from '../../text/figures.ts';
import { compare, type Order } from '../look/columns.ts';
import type { Settings } from '../settings.ts';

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

export interface AreaGroup {
  readonly row: MapsRow;
  readonly isSkipped: boolean;
  readonly members: readonly MapsRow[];
}

const KIND_NAMES: Readonly<Record<AreaKind, string>> = {
  heap: 'Heap',
  stack: 'Stacks',
  anonymous: 'Anonymous',
  file: 'Files',
  kernel: 'Kernel',
};

export const nameOf = (area: MapsArea): string => area.name || `[${area.kind}]`;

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
    [nameOf(area), area.start, area.permissions, area.verdict, area.reason ?? '', area.sharing ?? ''].some((part) =>
      part.toLowerCase().includes(text),
    ) ||
    (address >= Number.parseInt(area.start, 16) && address < Number.parseInt(area.end, 16));
}

/** Dumpable areas are grouped by their kind, skipped ones by the reason, and shared memory by who has it. */
export function groupAreas(areas: readonly MapsArea[], query: string): AreaGroup[] {
  const byGroup = new Map<string, MapsRow[]>();
  for (const area of areas.filter(areaMatcher(query))) {
    const group = area.sharing ? `shared:${area.sharing}` : area.reason ? `skip:${area.reason}` : area.kind;
    const row: MapsRow = { key: area.start, figures: area, area, level: 'area', group };
    if (!byGroup.get(group)?.push(row)) byGroup.set(group, [row]);
  }
  return [...byGroup].map(([key, members]): AreaGroup => {
    const area = members[0]?.area as MapsArea;
    const title =
      area.reason || area.sharing
        ? explainArea(area).replace(/^./, (letter) => letter.toUpperCase())
        : KIND_NAMES[area.kind];
    const row = headRow('group', key, `${title} (${count(members.length, 'area')})`, members);
    return { row, isSkipped: area.reason !== null, members };
  });
}

type SortValue = (row: MapsRow) => number | string;

/** By the column's id. */
const SORT_VALUES: Readonly<Record<string, SortValue>> = {
  name: ({ area, label = '' }) => (area ? nameOf(area) : label),
  size: ({ figures }) => figures.sizeBytes,
  rss: ({ figures }) => figures.rssBytes,
  swap: ({ figures }) => figures.swapBytes,
  written: ({ figures }) => figures.writtenBytes,
  freed: ({ figures }) => figures.gainBytes,
  stays: ({ figures }) => figures.keptBytes,
  verdict: ({ area }) => area?.verdict ?? '',
  perm: ({ area }) => area?.permissions ?? '',
  range: ({ area }) => (area ? Number.parseInt(area.start, 16) : 0),
};

/** By memory, if the settings name a column that isn't there. */
export function mapsOrder({ mapsSortBy, mapsIsDescending }: Settings): Order {
  return { by: Object.hasOwn(SORT_VALUES, mapsSortBy) ? mapsSortBy : 'rss', isDescending: mapsIsDescending };
}

export function sortGroups(groups: readonly AreaGroup[], { by, isDescending }: Order): AreaGroup[] {
  const sortValue = SORT_VALUES[by] as SortValue;
  const order = (a: MapsRow, b: MapsRow): number => (isDescending ? -1 : 1) * compare(sortValue(a), sortValue(b));
  return groups
    .map((group) => ({ ...group, members: group.members.toSorted(order) }))
    .sort((a, b) => order(a.row, b.row));
}

function section(title: string, groups: readonly AreaGroup[], opened: ReadonlySet<string>): MapsRow[] {
  if (groups.length === 0) return [];
  const heads = groups.map(({ row }) => row);
  const rows = groups.flatMap(({ row, members }) => (opened.has(row.key) ? [row, ...members] : row));
  return [headRow('section', title, title, heads), ...rows];
}

export function outline(groups: readonly AreaGroup[], opened: ReadonlySet<string>): MapsRow[] {
  const dumpable = groups.filter(({ isSkipped }) => !isSkipped);
  const skipped = groups.filter(({ isSkipped }) => isSkipped);
  return [...section('Dumpable', dumpable, opened), ...section('Skipped', skipped, opened)];
}
