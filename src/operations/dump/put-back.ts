// After a dump that failed or was cancelled: putting back what it had freed.
import { constants, copyFileSync, fstatSync } from 'node:fs';
import { readParked } from '../../engine/state.ts';
import { Failure, toFailure } from '../../errors.ts';
import { imageName, Store } from '../../store/store.ts';
import { listSome } from '../../text/names.ts';
import { ProcessFailure } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import { Restorer } from '../restore/restore-as-one.ts';
import type { Image } from './image.ts';

const NAMED_PROCESSES = 5;

function isWaitedFor({ record }: Image): boolean {
  return readParked(record)?.id === record.id;
}

/** A file that was removed meanwhile would go with dumptop. */
function rescueIfRemoved(image: Image): void {
  const { file } = image.destination;
  if (!file || fstatSync(file.fd).nlink > 0 || !isWaitedFor(image)) return;
  using store = Store.create();
  const path = imageName(image.record);
  copyFileSync(`/proc/self/fd/${file.fd}`, store.folder.at(path), constants.COPYFILE_EXCL);
  image.save({ place: 'store', path });
}

function withStaying(error: unknown, pids: readonly number[], why: string): Failure {
  const { kind, message, remedy } = toFailure(error);
  const subject = error instanceof ProcessFailure ? error.subject : undefined;
  const others = listSome(pids.filter((pid) => pid !== subject?.pid).map(String), NAMED_PROCESSES);
  const staying = `What was freed could not be put back: ${why}.${others && ` Still dumped: ${others}.`}`;
  const failure = new Failure(kind, message, `${staying} ${remedy}`.trim());
  return subject ? new ProcessFailure(subject, failure) : failure;
}

/**
 * Restores the processes that were running before the dump, which must no longer hold them. A process that was partly
 * dumped already stays so. Returns the error to report.
 */
export async function putBack(images: readonly Image[], error: unknown, context: OperationContext): Promise<unknown> {
  const files = images.flatMap((image) => {
    const { file } = image.destination;
    return file && !image.plan.earlier && isWaitedFor(image) ? [[image.record.pid, file] as const] : [];
  });
  const openFiles = new Map(files);
  // A second request to stop ends dumptop, which is as safe as ever.
  const patient = { ...context, signal: new AbortController().signal };
  let why = '';
  if (files.length > 0) {
    const pids = [...openFiles.keys()];
    const { errors } = await new Restorer(pids, { force: false, openFiles }, patient).restoreAsOne(pids);
    if (errors.length > 0) why = toFailure(errors.at(-1)).message;
  }
  for (const image of images) {
    try {
      rescueIfRemoved(image);
    } catch (failure) {
      context.onWarning(`the removed image of ${image.record.pid} could not be copied: ${toFailure(failure).message}`);
    }
  }
  const staying = images.filter((image) => openFiles.has(image.record.pid) && isWaitedFor(image));
  const pids = staying.map(({ record }) => record.pid);
  return pids.length > 0 ? withStaying(error, pids, why) : error;
}
