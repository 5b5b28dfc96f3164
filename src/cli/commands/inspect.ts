import { IMAGE_PAGE_BYTES } from '../../image/format.ts';
import { type ImageReport, type InspectedArea, inspectImage } from '../../operations/reports/inspect.ts';
import { formatBytes } from '../../text/sizes.ts';
import { print, printFailure, printJson, printTable } from '../output.ts';

function toRow({ start, end, pgoff, permissions, name, verdict, reason, savedBytes }: InspectedArea): string[] {
  const action = reason ? `skip (${reason})` : verdict;
  return [start, end, permissions, pgoff, action, savedBytes ? formatBytes(savedBytes) : '-', name];
}

function printReport(report: ImageReport): void {
  const { pid, name, uid, host, savedBytes, areas, unlistedAreas } = report;
  printTable([
    ['Process', `${pid} (${name}), uid ${uid}, on ${host}`],
    ['Dumped', `${report.createdAt} by the ${report.engine} engine`],
    ['Dump id', `${report.id} (${report.state})`],
    ['Format', `version ${report.version}, compression ${report.compression}`],
    [
      'Saved',
      `${formatBytes(savedBytes)} in ${savedBytes / IMAGE_PAGE_BYTES} pages; ${areas.length + unlistedAreas} areas${report.partial ? '; a partial dump' : ''}`,
    ],
    ...report.sharedMemory.map((object) => ['Shared', `${formatBytes(object.savedBytes)} of ${object.name}`]),
    ...(report.sharers.length > 0 ? [['Shared by', report.sharers.join(', ')]] : []),
    ['Checksums', 'all verified'],
  ]);
  print('');
  printTable([['START', 'END', 'PERM', 'PGOFF', 'VERDICT', 'SAVED', 'NAME'], ...areas.map(toRow)], [5]);
  if (unlistedAreas > 0) print(`${unlistedAreas} more areas are verified, and not listed.`);
}

export async function runInspect(path: string, { json }: { json?: boolean }): Promise<void> {
  await inspectImage(path).then(json ? printJson : printReport, (error) =>
    printFailure(error, `cannot inspect ${path}: `),
  );
}
