import { explain } from '../../areas/verdict.ts';
import { listAreas, type MapsOptions } from '../../operations/maps.ts';
import { type MapsArea, type MapsSummary, verdictOf } from '../../operations/maps-report.ts';
import { shortBytes } from '../../text/figures.ts';
import { toJson } from '../../text/printable.ts';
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
    ...[area.rssBytes, area.writtenBytes, area.freedBytes].map(shortBytes),
    area.verdict,
    `${area.name || `[${area.kind}]`}${area.reason ? ` (${explain(verdictOf(area))})` : ''}`,
  ]);
  print(`${title} areas: ${areas.length}`);
  if (rows.length > 0)
    printTable([['RANGE', 'PERM', 'RSS', 'WRITTEN', 'FREED', 'VERDICT', 'NAME'], ...rows], [2, 3, 4]);
  print('');
}

function printTotals(summary: MapsSummary): void {
  const { pid, name, dumped, rssBytes, writtenBytes, freedBytes, lazyFreeBytes, staysBytes } = summary;
  printTable([
    ['Process', `${pid} (${name})${dumped ? ', dumped' : ''}`],
    ['Resident', formatBytes(rssBytes)],
    ['Written to the image', formatBytes(writtenBytes)],
    ['Freed', formatBytes(freedBytes)],
    ...(lazyFreeBytes > 0 ? [['Free already', `${formatBytes(lazyFreeBytes)}, given up with MADV_FREE`]] : []),
    ['Stays', formatBytes(staysBytes)],
  ]);
}

async function showMaps(pid: number, { json, summary: isBrief, ...options }: MapsFlags): Promise<void> {
  const { areas, ...summary } = await listAreas(pid, options);
  if (json && isBrief) return printJson(summary);
  if (channel) return [summary, ...areas].forEach(printJson);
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

export async function runMaps(pids: readonly number[], flags: MapsFlags): Promise<void> {
  for (const pid of pids) {
    if (pid !== pids[0] && !flags.json) print('');
    await showMaps(pid, flags).catch((error) => printFailure(error, `cannot look into ${pid}: `));
  }
}
