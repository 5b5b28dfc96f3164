import { type ImageEntry, listImages, pruneImages } from '../../operations/images.ts';
import { formatDuration } from '../../text/durations.ts';
import { formatBytes } from '../../text/sizes.ts';
import { print, printJson, printTable } from '../output.ts';

function whereIs({ path, missing, unreachable, command, place }: ImageEntry): string {
  if (path) return `${path}${unreachable ? ' (unreachable)' : missing ? ' (missing)' : ''}`;
  return command ? `| ${command}` : place === 'pipe' ? '(sent down a pipe)' : '(no record)';
}

function toRow(image: ImageEntry): string[] {
  const size = (bytes: number | null): string => (bytes === null ? '-' : formatBytes(bytes));
  const age = image.createdAt === null ? '-' : formatDuration(Date.now() - Date.parse(image.createdAt));
  const figures = [size(image.freedBytes), size(image.imageBytes), age];
  return [String(image.pid), image.state, image.engine, ...figures, `${image.name}: ${whereIs(image)}`];
}

export async function runImages({ prune, json }: { prune?: boolean; json?: boolean }): Promise<void> {
  const images = await (prune ? pruneImages() : listImages());
  if (json) return printJson(images);
  if (images.length === 0) return print(prune ? 'Nothing to prune.' : 'Nothing is dumped.');
  printTable([['PID', 'STATE', 'ENGINE', 'FREED', 'IMAGE', 'AGE', 'NAME: PLACE'], ...images.map(toRow)], [0, 3, 4, 5]);
  if (prune) print(`Pruned ${images.length}. Files that you named are left where they are.`);
}
