import {
  type ImageEntry,
  listForeignIds,
  listImages,
  type PruneOptions,
  pruneImages,
} from '../../operations/reports/images.ts';
import { findUid } from '../../proc/users.ts';
import { userLabelOf } from '../../store/purpose.ts';
import { describeOrigin, describeWaiting } from '../../text/dumps.ts';
import { formatDuration } from '../../text/durations.ts';
import { count } from '../../text/figures.ts';
import { printable } from '../../text/printable.ts';
import { formatBytes } from '../../text/sizes.ts';
import { formatTable, print, printFailure, printJson } from '../output.ts';

export interface ImagesFlags extends PruneOptions {
  readonly prune?: boolean;
  readonly user?: readonly string[];
  readonly json?: boolean;
}

const COMMAND_CHARACTERS = 300;

/** Only a notice leaves out the path of an image in a file. */
const NO_PATH = {
  pipe: '(sent down a pipe)',
  unknown: '(no record)',
  store: '(root has the image)',
  file: '(root has the image)',
} as const;

function whereIs({ path, missing, unreachable, command, place }: ImageEntry): string {
  if (path) return `${path}${unreachable ? ' (unreachable)' : missing ? ' (missing)' : ''}`;
  return command ? `| ${command}` : NO_PATH[place];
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
function describe(image: ImageEntry, groupSizes: ReadonlyMap<string | null, number>, isByUser: boolean): string[] {
  const { commandLine, dumpedBy, cause, group, state, waitingSignal, place, uid } = image;
  const mayBeInUsersStore = place === 'unknown' && uid !== 0 && process.geteuid?.() === 0 && !isByUser;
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
    mayBeInUsersStore && `Its user may have a record: dumptop images -u ${uid}`,
  ].flatMap((line) => (line ? `    ${printable(line)}` : []));
}

function printImages(images: readonly ImageEntry[], { prune, user }: ImagesFlags): void {
  if (images.length === 0) {
    print(prune ? 'Nothing to prune.' : 'Nothing is dumped.');
    return;
  }
  const titles = ['PID', 'STATE', 'ENGINE', 'FREED', 'IMAGE', 'AGE', 'NAME: PLACE'];
  const [heading, ...rows] = formatTable([titles, ...images.map(toRow)], [0, 3, 4, 5]);
  const groupSizes = new Map<string | null, number>();
  for (const { group } of images) groupSizes.set(group, (groupSizes.get(group) ?? 0) + 1);
  print(
    [heading, ...images.flatMap((image, at) => [rows[at], ...describe(image, groupSizes, user !== undefined)])].join(
      '\n',
    ),
  );
  if (prune) print(`Pruned ${images.length}. Files that you named are left where they are.`);
}

async function findImages({ prune, foreign, user }: ImagesFlags): Promise<ImageEntry[]> {
  if (!user) return prune ? pruneImages({ foreign }) : listImages();
  const { listImagesOf } = await import('../../client/other-stores/images.ts');
  return listImagesOf(user.map(findUid), (error) => printFailure(error, "cannot read a user's store: "));
}

export async function runImages(flags: ImagesFlags): Promise<void> {
  const { prune, json } = flags;
  const images = await findImages(flags);
  if (json) return printJson(images);
  // After a failure, to say that nothing is dumped would be a guess.
  if (images.length > 0 || !process.exitCode) printImages(images, flags);
  const kept = prune ? await listForeignIds() : [];
  if (kept.length === 0) return;
  print(`Kept ${count(kept.length, 'foreign image')}, which a process on another machine or in a container may need.`);
  print(`If you know that none does: dumptop images --prune --foreign ${kept.join()}`);
}
