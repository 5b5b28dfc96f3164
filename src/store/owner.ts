// Whose an image is. A mount can give a new file to another user, as NFS does where it squashes root.
import { closeSync, constants, fstatSync, rmSync } from 'node:fs';
import { Failure } from '../errors.ts';
import { randomId } from '../sys/random.ts';
import { Folder, isTrustedOwner } from './folder.ts';

/** Anyone else could have changed the image. */
export function mayOwnImage(owner: number, processUid: number | undefined): boolean {
  return isTrustedOwner(owner) || owner === processUid;
}

export function givenAway(folder: string, owner: number): Failure {
  return new Failure(
    'permission',
    `${folder} gives new files to another user (uid ${owner}), so a restore from there needs --force`,
    'Choose another place with --output, or have the mount keep the owner (no_root_squash).',
  );
}

/** Tries it. */
export function findOwnerOfNewFiles(path: string): number {
  using folder = new Folder(path);
  const name = `.dumptop-${randomId()}`;
  const fd = folder.open(name, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL);
  try {
    return fstatSync(fd).uid;
  } finally {
    closeSync(fd);
    rmSync(folder.at(name), { force: true });
  }
}
