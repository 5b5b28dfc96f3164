// What a path lies on: its mount, and whatever that lies on in turn. Only local file systems are touched to find out.
import { lstatSync, readdirSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { enterMount, type Mount, readMounts } from '../proc/mounts.ts';
import { readText } from '../proc/read.ts';
import { MAX_LINKS } from './folder.ts';

/** One kernel at a time mounts each of these. */
const DISK_TYPES = /^(ext[234]|xfs|btrfs|f2fs|zfs|bcachefs|jfs|reiserfs|nilfs2|vfat|exfat|ntfs3)$/;
const MEMORY_TYPES = /^(tmpfs|devtmpfs|ramfs|rootfs|hugetlbfs|zram|ram)$/;
const OTHER_LOCAL_TYPES = /^(overlay|ecryptfs|squashfs|erofs|iso9660|udf|ubifs|jffs2|proc|sysfs|devpts)$/;

export interface Layer {
  /** A file system's type, or `zram` or `ram` for such a disk. */
  readonly type: string;
  /** A path on it. */
  readonly path: string;
  readonly mount?: Mount;
  /** False for an overlay's lower folders, and for the mounts that a path only passes through. */
  readonly holdsData: boolean;
}

export const isMemory = ({ type }: Layer): boolean => MEMORY_TYPES.test(type);
export const isFuse = ({ type }: Layer): boolean => /^fuse(blk)?(\.|$)/.test(type);

/** A server answers for it, and may never. */
export function isRemote({ type }: Pick<Layer, 'type'>): boolean {
  return ![DISK_TYPES, MEMORY_TYPES, OTHER_LOCAL_TYPES].some((types) => types.test(type));
}

function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The names of a block device and of those under it: a partition's disk, the members of LVM or RAID. */
function listDisks(link: string): string[] {
  const folder = orNothing(() => realpathSync.native(link));
  if (!folder) return [];
  if (readText(`${folder}/partition`)) return listDisks(dirname(folder));
  const members = orNothing(() => readdirSync(`${folder}/slaves`)) ?? [];
  return [basename(folder), ...members.flatMap((name) => listDisks(`${folder}/slaves/${name}`))];
}

function disksOf({ device, source }: Mount): string[] {
  if (!device.startsWith('0:')) return listDisks(`/sys/dev/block/${device}`);
  // btrfs has a device number of its own.
  const node = source.startsWith('/dev/') ? orNothing(() => realpathSync.native(source)) : undefined;
  return node ? listDisks(`/sys/class/block/${basename(node)}`) : [];
}

class LayerFinder {
  readonly layers: Layer[] = [];
  private readonly opened = new Set<string>();

  constructor(private readonly mounts: readonly Mount[]) {}

  add(path: string, holdsData: boolean): void {
    const trail = this.walk(path);
    const last = trail.at(-1);
    for (const mount of new Set(trail.flatMap((step) => step.mount ?? []))) {
      const step = trail.findLast((one) => one.mount === mount);
      // Passing through a local mount asks nothing of the disk under it, once its folders are cached.
      if (step && (step === last || isRemote(mount))) this.open(mount, step.path, holdsData && step === last);
    }
  }

  private open(mount: Mount, path: string, holdsData: boolean): void {
    const key = `${mount.id} ${holdsData}`;
    if (this.opened.has(key)) return;
    this.opened.add(key);
    this.layers.push({ type: mount.type, path, mount, holdsData });
    if (mount.type === 'overlay') this.openOverlay(mount, holdsData);
    for (const disk of disksOf(mount)) this.openDisk(disk, holdsData);
  }

  private openOverlay({ options }: Mount, holdsData: boolean): void {
    for (const option of options) {
      const [, role, value = ''] = /^(upper|lower)dir\+?=(.*)$/s.exec(option) ?? [];
      for (const escaped of role === 'lower' ? value.split(/(?<!\\):/) : [value]) {
        const folder = escaped.replace(/\\(.)/g, '$1');
        if (isAbsolute(folder)) this.add(folder, holdsData && role === 'upper');
      }
    }
  }

  private openDisk(name: string, holdsData: boolean): void {
    const type = /^(z?ram)\d+$/.exec(name)?.[1];
    const file = readText(`/sys/class/block/${name}/loop/backing_file`)?.replace(/( \(deleted\))?\n$/, '');
    if (type) this.layers.push({ type, path: `/dev/${name}`, holdsData });
    else if (file?.startsWith('/memfd:')) this.layers.push({ type: 'tmpfs', path: file, holdsData });
    else if (file) this.add(file, holdsData);
  }

  /** Each folder on the way, with its mount. Links are followed, except on a remote mount. */
  private walk(path: string): Array<{ path: string; mount?: Mount }> {
    const pending = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/');
    const trail = [{ path: '/', mount: enterMount(this.mounts, undefined, '/') }];
    for (let links = 0; pending.length > 0 && links <= MAX_LINKS; ) {
      const name = pending.shift();
      const here = trail.at(-1) as (typeof trail)[number];
      if (name === '..' && trail.length > 1) trail.pop();
      if (!name || name === '.' || name === '..') continue;
      const next = join(here.path, name);
      const mount = enterMount(this.mounts, here.mount, next);
      const mayLook = mount === here.mount && !trail.some((step) => step.mount && isRemote(step.mount));
      const target = mayLook ? orNothing(() => lstatSync(next).isSymbolicLink() && readlinkSync(next)) : undefined;
      if (!target) {
        trail.push({ path: next, mount });
        continue;
      }
      links++;
      if (isAbsolute(target)) trail.length = 1;
      pending.unshift(...target.split('/'));
    }
    return trail;
  }
}

/** The path need not exist. Layers that this mount namespace can't see, as under a container's overlay, are missed. */
export function readLayers(path: string, mounts: readonly Mount[] = readMounts('self')): Layer[] {
  const finder = new LayerFinder(mounts);
  finder.add(path, true);
  return finder.layers;
}

/** Whether a system call on this path may wait for a server. */
export function mayHang(path: string): boolean {
  return readLayers(path).some(isRemote);
}

export function isOnLocalDisk(path: string): boolean {
  const layers = readLayers(path).filter(({ holdsData }) => holdsData);
  return layers.some(({ type }) => DISK_TYPES.test(type)) && !layers.some(isRemote);
}
