// Where the files that a process maps are kept, and so whether they are sure to be there for its restore.
import { closeSync, fstatSync } from 'node:fs';
import { bindChecked, lazily } from '../sys/libc.ts';
import { identifyMappedFile } from './file-identity.ts';
import { readMounts } from './mounts.ts';
import { readText } from './read.ts';
import { type Area, fileOf } from './smaps.ts';

/**
 * `system`: the file system that dumptop itself runs from, without which there is no restore anyway.
 * `removable`: any other, whose server may end, or whose disk may be unplugged.
 */
export type FileHome = 'memory' | 'system' | 'removable' | 'device';

const MEMORY_FILE_SYSTEMS = new Set(['tmpfs', 'devtmpfs', 'ramfs', 'rootfs']);
const ZERO_DEVICE = { major: 1, minor: 5 } as const;
const MFD_CLOEXEC = 1;
const memfdCreate = bindChecked('int memfd_create(const char *, unsigned int)');

/** Anonymous shared memory, memfds and System V segments are on one file system, which no mount table shows. */
export const sharedMemoryDevice = lazily((): string => {
  const fd = memfdCreate('dumptop', MFD_CLOEXEC);
  const { dev } = fstatSync(fd);
  closeSync(fd);
  // Its major number is 0.
  return `0:${(dev & 0xff) | ((dev >>> 12) & 0xfff00)}`;
});

/** The file that dumptop itself has mapped under a name that starts so. */
function findOwnLibrary(prefix: string): { device: string; inode: string } | undefined {
  const line = new RegExp(` (\\w+):(\\w+) (\\d+) +/.*/${prefix}[^/\\n]*$`, 'm').exec(readText('/proc/self/maps') ?? '');
  return line ? { device: `${Number(`0x${line[1]}`)}:${Number(`0x${line[2]}`)}`, inode: line[3] ?? '' } : undefined;
}

/** Before Linux 6.8, a mapping under an overlay shows the device of its layer. So the loader's counts too. */
function readSystemDevices(): Set<string> {
  const mounts = readMounts('self');
  const devices = new Set(['/', '/usr'].flatMap((top) => mounts.findLast(({ point }) => point === top)?.device ?? []));
  const loader = findOwnLibrary('ld-');
  if (loader) devices.add(loader.device);
  for (const { type, device } of mounts) if (type.startsWith('fuse')) devices.delete(device);
  return devices;
}

/** For the areas of one process that map a file. */
export function readFileHomes(tid: number): (area: Area) => FileHome {
  const mounts = [...readMounts(tid), ...readMounts('self')];
  const inMemory = mounts.filter(({ type }) => MEMORY_FILE_SYSTEMS.has(type));
  const memoryDevices = new Set([sharedMemoryDevice(), ...inMemory.map(({ device }) => device)]);
  const systemDevices = readSystemDevices();
  const libc = findOwnLibrary('libc[.]so');
  // Before Linux 6.8 only its mount shows that a file on another layer than the loader's is under the same overlay.
  // An ordinary user may not learn the mount, but knows dumptop's own C library.
  const isOnSystemMount = ({ device, inode }: Area, mountId: number | undefined): boolean =>
    (mounts.some((mount) => mount.id === mountId && systemDevices.has(mount.device)) ||
      (device === libc?.device && inode === libc.inode)) &&
    !mounts.some((mount) => mount.device === device && mount.type.startsWith('fuse'));
  const find = (area: Area): FileHome => {
    const isInMemory = memoryDevices.has(area.device);
    const file = identifyMappedFile(tid, area, isInMemory);
    if (file?.type === 'character' && file.major === ZERO_DEVICE.major && file.minor === ZERO_DEVICE.minor)
      return 'memory';
    if (file && file.type !== 'other') return 'device';
    if (isInMemory) return 'memory';
    return systemDevices.has(area.device) || isOnSystemMount(area, file?.mountId) ? 'system' : 'removable';
  };
  const known = new Map<string, FileHome>();
  return (area) => {
    const home = known.get(fileOf(area)) ?? find(area);
    known.set(fileOf(area), home);
    return home;
  };
}
