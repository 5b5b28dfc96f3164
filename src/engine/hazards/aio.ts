// Nothing shows whether Linux AIO has a request in flight. But only direct I/O goes on after io_submit has returned, and
// it holds its pages. A process passes if each of its files either does no such I/O, or pins those pages.
import { constants } from 'node:fs';
import { identifyFile } from '../../proc/file-identity.ts';
import { isKernelAtLeast } from '../../proc/kernel.ts';
import { readMounts } from '../../proc/mounts.ts';
import { field, readText } from '../../proc/read.ts';
import { protocolOf } from './drivers.ts';
import type { OpenFile, Subject } from './subject.ts';

/** Their direct I/O goes through the block layer, as a disk's own does. */
const ON_DISKS = /^(ext[234]|xfs|btrfs|f2fs)$/;
/** Without O_DIRECT, these have copied all when io_submit returns. FUSE, bcachefs and a USB gadget's files may not have. */
const COPY_AT_ONCE =
  /^(ext[234]|xfs|btrfs|f2fs|zfs|vfat|exfat|squashfs|erofs|overlay|nfs4?|tmpfs|devtmpfs|hugetlbfs|proc|sysfs|cgroup2?)$/;

/** Before, the block layer only took a reference to each page, which nothing outside the kernel can see. */
export const directIoPins = (): boolean => isKernelAtLeast(6, 5);

function mayHidePages({ tid, fd, link, name }: OpenFile, types: ReadonlyMap<number, string>): boolean {
  if (name.startsWith('socket:')) return protocolOf(link) === 'ALG';
  if (!name.startsWith('/') || name.startsWith('/memfd:')) return false;
  const file = identifyFile(link);
  // drivers.ts judges those.
  if (file?.type === 'character') return false;
  const type = types.get(file?.mountId ?? -1) ?? '';
  const flags = Number.parseInt(field(readText(`/proc/${tid}/fdinfo/${fd}`) ?? '', 'flags') ?? '', 8);
  const isDisk = file?.type === 'block';
  if (type === 'tmpfs' && !isDisk) return false;
  if (flags & constants.O_DIRECT) return !(directIoPins() && (isDisk || ON_DISKS.test(type)));
  return !isDisk && !COPY_AT_ONCE.test(type);
}

/** The cause for a refusal of a process that uses AIO, if there is one. */
export function findHiddenAio({ tid, files }: Subject): string | undefined {
  // A chroot shows none of the mounts above it.
  const types = new Map([...readMounts('self'), ...readMounts(tid)].map(({ id, type }) => [id, type]));
  const file = files.find((each) => mayHidePages(each, types));
  return file && `it uses Linux AIO, which may be reading or writing ${file.name}`;
}
