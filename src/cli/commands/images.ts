import {
  type ImageEntry,
  listForeignIds,
  listImages,
  type PruneOptions,
  pruneImages,
} from '../../operations/reports/images.ts';
import { userLabelOf } from '../../store/purpose.ts';
import { describeOrigin, describeWaiting } from '../../text/dumps.ts';
import { formatDuration } from '../../text/durations.ts';
import { count } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { formatTable, print, printJson } from '../output.ts';

export interface ImagesFlags extends PruneOptions {
  readonly prune?: boolean;
  readonly json?: boolean;
}

const COMMAND_CHARACTERS = 300;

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
    `${image.title}: ${whereIs(image)}`,
  ];
}

const msOf = (time: string | null): number | undefined => (time === null ? undefined : Date.parse(time));

/** The lines under its row. */
function describe(image: ImageEntry, groupSizes: ReadonlyMap<string | null, number>): string[] {
  const { commandLine, dumpedBy, cause, group, state, waitingSignal } = image;
  const [createdMs, label] = [msOf(image.createdAt), userLabelOf(image.label ?? undefined)];
  const origin = {
    dumper: dumpedBy ?? undefined,
    cause: cause ?? undefined,
    dueMs: state === 'dumped' ? msOf(image.dueAt) : undefined,
    groupSize: group ? groupSizes.get(group) : 1,
  };
  return [
    commandLine && `Command: ${commandLine.slice(0, COMMAND_CHARACTERS)}`,
    createdMs !== undefined && describeOrigin({ createdMs, ...origin }),
    label && `Label: ${label}`,
    waitingSignal && describeWaiting(waitingSignal),
  ].flatMap((line) => (line ? `    ${printable(line)}` : []));
}

function printImages(images: readonly ImageEntry[], prune: boolean): void {
  if (images.length === 0) {
    print(prune ? 'Nothing to prune.' : 'Nothing is dumped.');
    return;
  }
  const titles = ['PID', 'STATE', 'ENGINE', 'FREED', 'IMAGE', 'AGE', 'NAME: PLACE'];
  const [heading, ...rows] = formatTable([titles, ...images.map(toRow)], [0, 3, 4, 5]);
  const groupSizes = new Map<string | null, number>();
  for (const { group } of images) groupSizes.set(group, (groupSizes.get(group) ?? 0) + 1);
  print([heading, ...images.flatMap((image, at) => [rows[at], ...describe(image, groupSizes)])].join('\n'));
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
