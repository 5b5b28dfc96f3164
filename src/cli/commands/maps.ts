import { kindOf } from '../../areas/kind.ts';
import { explain } from '../../areas/verdict.ts';
import { readMark } from '../../engine/mark.ts';
import { type AreaSurvey, surveyProcess } from '../../operations/maps.ts';
import { findTarget } from '../../proc/target.ts';
import { shortBytes } from '../../text/figures.ts';
import { toJson } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { addUp, type MapsArea, type MapsSummary, verdictOf } from '../../tui/survey.ts';
import { print, printFailure, printJson, printTable } from '../output.ts';

export interface MapsFlags {
  readonly json?: boolean;
  readonly summary?: boolean;
  readonly quick?: boolean;
  readonly includeShared?: boolean;
}

const hex = (address: number): string => address.toString(16).padStart(8, '0');

function toEntry({ area, verdict, ...outcome }: AreaSurvey, index: number, all: readonly AreaSurvey[]): MapsArea {
  const { start, end, permissions, name, rssBytes, swapBytes } = area;
  return {
    start: hex(start),
    end: hex(end),
    sizeBytes: end - start,
    permissions,
    name,
    kind: kindOf(area, all[index - 1]?.area),
    verdict: verdict.action,
    reason: verdict.action === 'skip' ? verdict.reason : null,
    rssBytes,
    swapBytes,
    ...outcome,
  };
}

function printSection(title: string, areas: readonly MapsArea[]): void {
  const rows = areas.map((area) => [
    `${area.start}-${area.end}`,
    area.permissions,
    ...[area.rssBytes, area.writtenBytes, area.freedBytes].map(shortBytes),
    area.verdict,
    `${area.name || `[${area.kind}]`}${area.reason ? ` (${explain(verdictOf(area))})` : ''}`,
  ]);
  print(`${title} areas: ${areas.length}`);
  if (rows.length > 0)
    printTable([['RANGE', 'PERM', 'RSS', 'WRITTEN', 'FREED', 'VERDICT', 'NAME'], ...rows], [2, 3, 4]);
  print('');
}

function printTotals({ pid, name, dumped, rssBytes, writtenBytes, freedBytes, staysBytes }: MapsSummary): void {
  printTable([
    ['Process', `${pid} (${name})${dumped ? ', dumped' : ''}`],
    ['Resident', formatBytes(rssBytes)],
    ['Written to the image', formatBytes(writtenBytes)],
    ['Freed', formatBytes(freedBytes)],
    ['Stays', formatBytes(staysBytes)],
  ]);
}

async function showMaps(
  pid: number,
  { json, summary: isBrief, quick, includeShared = false }: MapsFlags,
): Promise<void> {
  const target = findTarget(pid);
  // First, because looking for the mark brings in a page of the vdso.
  const dumped = typeof readMark(target) === 'object';
  const areas = (await surveyProcess(target, { includeShared, countZeros: !quick })).map(toEntry);
  const summary: MapsSummary = { pid, name: target.name, dumped, areaCount: areas.length, ...addUp(areas) };
  if (json && isBrief) return printJson(summary);
  // An area a line, which the screen relies on.
  if (json) return print(`${toJson(summary).slice(0, -1)},"areas":[\n${areas.map(toJson).join(',\n')}\n]}`);
  if (!isBrief) {
    printSection(
      'Dumpable',
      areas.filter(({ verdict }) => verdict !== 'skip'),
    );
    printSection(
      'Skipped',
      areas.filter(({ verdict }) => verdict === 'skip'),
    );
  }
  printTotals(summary);
}

export async function runMaps(pid: number, flags: MapsFlags): Promise<void> {
  await showMaps(pid, flags).catch((error) => printFailure(error, `cannot look into ${pid}: `));
}
