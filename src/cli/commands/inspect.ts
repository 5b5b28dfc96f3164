import { FORMAT_VERSION, type ImageArea } from '../../image/format.ts';
import { verifyImage } from '../../image/reader.ts';
import { stateOf } from '../../operations/images.ts';
import { PAGE_BYTES } from '../../proc/page.ts';
import { openInlet } from '../../store/inlet.ts';
import { formatBytes } from '../../text/sizes.ts';
import { print, printFailure, printJson, printTable } from '../output.ts';

type CountedArea = ImageArea & { savedBytes: number };

const hex = (value: number | bigint): string => value.toString(16).padStart(8, '0');

function toEntry({ start, end, pgoff, permissions, name, verdict, savedBytes }: CountedArea): object {
  const reason = verdict.action === 'skip' ? verdict.reason : null;
  const range = { start: hex(start), end: hex(end), pgoff: hex(pgoff), sizeBytes: end - start };
  return { ...range, permissions, name, verdict: verdict.action, reason, savedBytes };
}

function toRow({ start, end, pgoff, permissions, name, verdict, savedBytes }: CountedArea): string[] {
  const action = verdict.action === 'skip' ? `skip (${verdict.reason})` : verdict.action;
  return [hex(start), hex(end), permissions, hex(pgoff), action, savedBytes ? formatBytes(savedBytes) : '-', name];
}

async function inspect(path: string, json: boolean): Promise<void> {
  await using inlet = openInlet({ path });
  const areas: CountedArea[] = [];
  let at = 0;
  const { header, totals } = await verifyImage(
    inlet,
    (area) => areas.push(Object.assign(area, { savedBytes: 0 })),
    ({ runs }) => {
      for (const { address, pages } of runs) {
        while ((areas[at] as CountedArea).end <= address) at++;
        (areas[at] as CountedArea).savedBytes += pages * PAGE_BYTES;
      }
    },
  );
  const { pid, name, uid, id, engine, host, bootId, startTicks } = header;
  const summary = {
    ...{ version: FORMAT_VERSION, pid, name, uid, id, engine, host, bootId, startTicks },
    createdAt: new Date(header.createdMs).toISOString(),
    state: stateOf(header),
    compression: inlet.layers.join('+') || 'none',
    savedBytes: totals.pages * PAGE_BYTES,
    plainBytes: totals.bytes,
    verified: true,
  };
  if (json) return printJson({ ...summary, areas: areas.map(toEntry) });
  printTable([
    ['Process', `${pid} (${name}), uid ${uid}, on ${host}`],
    ['Dumped', `${summary.createdAt} by the ${engine} engine`],
    ['Dump id', `${id} (${summary.state})`],
    ['Format', `version ${FORMAT_VERSION}, compression ${summary.compression}`],
    ['Saved', `${formatBytes(summary.savedBytes)} in ${totals.pages} pages; ${areas.length} areas`],
    ['Checksums', 'all verified'],
  ]);
  print('');
  printTable([['START', 'END', 'PERM', 'PGOFF', 'VERDICT', 'SAVED', 'NAME'], ...areas.map(toRow)], [5]);
}

export async function runInspect(path: string, { json = false }: { json?: boolean }): Promise<void> {
  await inspect(path, json).catch((error) => printFailure(error, `cannot inspect ${path}: `));
}
