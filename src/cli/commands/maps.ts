import { addUpGain, sharedMemoryOf } from '../../operations/reports/gain.ts';
import { listAreasOfGroups, type MapsOptions } from '../../operations/reports/maps.ts';
import {
  explainArea,
  explainSharing,
  type MapsArea,
  type MapsReport,
  type MapsSummary,
} from '../../operations/reports/maps-report.ts';
import { countProcesses, shortBytes } from '../../text/figures.ts';
import { printable, toJson } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { channel } from '../channel.ts';
import { print, printFailure, printJson, printTable } from '../output.ts';

export interface MapsFlags extends MapsOptions {
  readonly json?: boolean;
  readonly summary?: boolean;
}

function printSection(title: string, areas: readonly MapsArea[]): void {
  const rows = areas.map((area) => [
    `${area.start}-${area.end}`,
    area.permissions,
    ...[area.rssBytes, area.writtenBytes, area.gainBytes].map(shortBytes),
    area.verdict,
    `${area.name || `[${area.kind}]`}${area.reason || area.sharing ? ` (${explainArea(area)})` : ''}`,
  ]);
  print(`${title} areas: ${areas.length}`);
  if (rows.length > 0)
    printTable([['RANGE', 'PERM', 'RSS', 'WRITTEN', 'FREED', 'VERDICT', 'NAME'], ...rows], [2, 3, 4]);
  print('');
}

function printTotals(summary: MapsSummary): void {
  const { pid, name, dumped, rssBytes, writtenBytes, gainBytes, cacheBytes, lazyFreeBytes, keptBytes } = summary;
  printTable([
    ['Process', `${pid} (${name})${dumped ? ', dumped' : ''}`],
    ['Resident', formatBytes(rssBytes)],
    ...(summary.gpuBytes ? [['On the GPU', formatBytes(summary.gpuBytes)]] : []),
    ...(summary.gpuRefusal ? [['Stays on the GPU', summary.gpuRefusal]] : []),
    ['Written to the image', formatBytes(writtenBytes)],
    ['Freed', formatBytes(gainBytes)],
    ...(cacheBytes > 0 ? [['Cached files', `${formatBytes(cacheBytes)}, which the kernel can take already`]] : []),
    ...(lazyFreeBytes > 0 ? [['Free already', `${formatBytes(lazyFreeBytes)}, given up with MADV_FREE`]] : []),
    ['Stays', formatBytes(keptBytes)],
  ]);
}

function printAsJson({ areas, ...summary }: MapsReport, { summary: isBrief }: MapsFlags): void {
  if (isBrief) printJson(summary);
  else if (channel) [summary, ...areas].forEach(printJson);
  else print(`${toJson(summary).slice(0, -1)},"areas":[\n${areas.map(toJson).join(',\n')}\n]}`);
}

function printAsText({ areas, ...summary }: MapsReport, { summary: isBrief }: MapsFlags): void {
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

function printSharedMemory(reports: readonly MapsReport[]): void {
  const rows = sharedMemoryOf(reports)
    .filter(({ reason }) => reason !== 'small')
    .map((object) => [
      shortBytes(object.bytes),
      object.reason ? 'skip' : 'save',
      `${object.name} (${explainSharing(object)})`,
    ]);
  if (rows.length === 0) return;
  print('');
  printTable([['SIZE', 'VERDICT', 'SHARED MEMORY'], ...rows], [0]);
}

function printGain(reports: readonly MapsReport[], { includeShared }: MapsFlags): void {
  const { gainBytes, writtenBytes, keptBytes, shortfalls } = addUpGain(reports, includeShared);
  if (reports.length > 1) {
    print('');
    printTable([
      ['As one', countProcesses(reports.length)],
      ['Written to the images', formatBytes(writtenBytes)],
      ['Freed', formatBytes(gainBytes)],
      ['Stays', formatBytes(keptBytes)],
    ]);
  }
  if (shortfalls.length > 0) print('');
  for (const { text } of shortfalls) print(printable(text));
}

export async function runMaps(pids: readonly number[], flags: MapsFlags): Promise<void> {
  let isFirst = true;
  const onFailure = (pid: number, error: unknown): void => printFailure(error, `cannot look into ${pid}: `);
  for await (const reports of listAreasOfGroups(pids, flags, onFailure)) {
    for (const report of reports) {
      if (!isFirst && !flags.json) print('');
      isFirst = false;
      (flags.json ? printAsJson : printAsText)(report, flags);
    }
    if (flags.json) continue;
    if (!flags.summary) printSharedMemory(reports);
    printGain(reports, flags);
  }
}
