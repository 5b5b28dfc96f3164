import { type Dump, listDumps, pruneDumps } from '../../operations/images.ts';
import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import { print, printJson, printTable } from '../output.ts';

function toEntry(dump: Dump): object {
  const { pid, name, id, state, engine, place, isMissing } = dump;
  return {
    pid,
    name,
    id,
    state,
    engine,
    place,
    path: dump.path ?? null,
    missing: isMissing,
    command: dump.command ?? null,
    label: dump.label ?? null,
    imageBytes: dump.imageBytes ?? null,
    freedBytes: dump.freedBytes ?? null,
    createdAt: dump.createdMs === undefined ? null : new Date(dump.createdMs).toISOString(),
  };
}

function whereIs({ path, isMissing, command, place }: Dump): string {
  if (path) return isMissing ? `${path} (missing)` : path;
  return command ? `| ${command}` : place === 'pipe' ? '(sent down a pipe)' : '(no record)';
}

function toRow(dump: Dump): string[] {
  const size = (bytes?: number): string => (bytes === undefined ? '-' : formatBytes(bytes));
  const age = dump.createdMs === undefined ? '-' : formatDuration(Date.now() - dump.createdMs);
  const figures = [size(dump.freedBytes), size(dump.imageBytes), age];
  return [String(dump.pid), dump.state, dump.engine, ...figures, `${dump.name}: ${whereIs(dump)}`];
}

export async function runImages({ prune, json }: { prune?: boolean; json?: boolean }): Promise<void> {
  const dumps = await (prune ? pruneDumps() : listDumps({ scan: true }));
  if (json) return printJson(dumps.map(toEntry));
  if (dumps.length === 0) return print(prune ? 'Nothing to prune.' : 'Nothing is dumped.');
  printTable([['PID', 'STATE', 'ENGINE', 'FREED', 'IMAGE', 'AGE', 'NAME: PLACE'], ...dumps.map(toRow)], [0, 3, 4, 5]);
  if (prune) print(`Pruned ${dumps.length}. Files that you named are left where they are.`);
}
