import {
  type ImageEntry,
  listForeignIds,
  listImages,
  type PruneOptions,
  pruneImages,
} from '../../operations/reports/images.ts';
import { formatDuration } from '../../text/durations.ts';
import { count } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { print, printJson, printTable } from '../output.ts';

export interface ImagesFlags extends PruneOptions {
  readonly prune?: boolean;
  readonly json?: boolean;
}

function whereIs({ path, missing, unreachable, command, place }: ImageEntry): string {
  if (path) return `${path}${unreachable ? ' (unreachable)' : missing ? ' (missing)' : ''}`;
  return command ? `| ${command}` : place === 'pipe' ? '(sent down a pipe)' : '(no record)';
}

function toRow(image: ImageEntry): string[] {
  const size = (bytes: number | null): string => (bytes === null ? '-' : formatBytes(bytes));
  const age = image.createdAt === null ? '-' : formatDuration(Date.now() - Date.parse(image.createdAt));
  const figures = [size(image.freedBytes), size(image.imageBytes), age];
  return [
    String(image.pid),
    image.remainingBytes > 0 ? 'partly dumped' : image.state,
    image.engine,
    ...figures,
    `${image.name}: ${whereIs(image)}`,
  ];
}

function printImages(images: readonly ImageEntry[], prune: boolean): void {
  if (images.length === 0) {
    print(prune ? 'Nothing to prune.' : 'Nothing is dumped.');
    return;
  }
  printTable([['PID', 'STATE', 'ENGINE', 'FREED', 'IMAGE', 'AGE', 'NAME: PLACE'], ...images.map(toRow)], [0, 3, 4, 5]);
  if (prune) print(`Pruned ${images.length}. Files that you named are left where they are.`);
}

export async function runImages({ prune = false, foreign, json }: ImagesFlags): Promise<void> {
  const images = await (prune ? pruneImages({ foreign }) : listImages());
  if (json) return printJson(images);
  printImages(images, prune);
  const kept = prune ? await listForeignIds() : [];
  if (kept.length === 0) return;
  print(`Kept ${count(kept.length, 'foreign image')}, which a process on another machine or in a container may need.`);
  print(`If you know that none does: dumptop images --prune --foreign ${kept.join()}`);
}
