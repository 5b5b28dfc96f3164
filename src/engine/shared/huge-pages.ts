// Punching a hole in part of a huge page zeroes that part in place, under any socket or pipe that sendfile or splice has
// lent it to. A page that goes whole keeps its data for them. The kernel doesn't tell the size of each page of a file.
import { readdirSync } from 'node:fs';
import { type Range, RangeList } from '../../areas/ranges.ts';
import { sharedMemoryDevice } from '../../proc/file-homes.ts';
import { readMounts } from '../../proc/mounts.ts';
import { HUGE_PAGE_BYTES, PAGE_BYTES, roundDown, roundUp } from '../../proc/page.ts';
import { field, readText, unlessGone } from '../../proc/read.ts';
import { punchHole } from '../../sys/holes.ts';
import { lazily } from '../../sys/libc.ts';
import type { SharedObject } from './objects.ts';

const SETTINGS = '/sys/kernel/mm/transparent_hugepage';

/** Whether the kernel's own file system, or with `force` any tmpfs, gives out pages of some larger size. */
function areEnabled(): boolean {
  const sizes = unlessGone(() => readdirSync(SETTINGS))?.filter((name) => name.startsWith('hugepages-')) ?? [];
  const isOff = (text: string): boolean => /\[(never|deny|inherit)\]/.test(text);
  return (
    !isOff(readText(`${SETTINGS}/shmem_enabled`) ?? '') ||
    !sizes.every((size) => isOff(readText(`${SETTINGS}/${size}/shmem_enabled`) ?? '[never]'))
  );
}

/** MADV_COLLAPSE makes them whatever the settings are, and they outlast a change of settings. */
const areInUse = (): boolean => field(readText('/proc/meminfo') ?? '', 'ShmemHugePages') !== '0 kB';

function isOnPlainMount({ device, holdings }: SharedObject): boolean {
  for (const viewer of ['self' as const, ...holdings.map(({ tid }) => tid)]) {
    const mount = readMounts(viewer).find((one) => one.device === device);
    if (mount) return !mount.options.some((option) => option.startsWith('huge='));
  }
  return false;
}

/** Gives the size of the largest page that an object may have. */
export function readPageSizes(): (object: SharedObject) => number {
  const [isEnabled, isInUse] = [lazily(areEnabled), lazily(areInUse)];
  const isPlain = new Map([[sharedMemoryDevice(), true]]);
  return (object) => {
    if (!isPlain.has(object.device)) isPlain.set(object.device, isOnPlainMount(object));
    const hasRoomForOne = (object.bytes ?? HUGE_PAGE_BYTES) >= HUGE_PAGE_BYTES;
    return !isPlain.get(object.device) || isEnabled() || (hasRoomForOne && isInUse()) ? HUGE_PAGE_BYTES : PAGE_BYTES;
  };
}

/** The part of these rising offsets that whole pages of this size cover. The last page may reach past the file's end. */
export function keepToWholePages(offsets: Iterable<Range>, pageBytes: number, fileBytes?: number): Range[] {
  const whole = new RangeList();
  for (const [start, end] of offsets)
    whole.add(roundUp(start, pageBytes), end === fileBytes ? end : roundDown(end, pageBytes));
  return [...whole];
}

/** For a range that `keepToWholePages` has given. */
export function punchWholePages(fd: number, [start, end]: Range, fileBytes: number): void {
  punchHole(fd, start, end === fileBytes ? roundUp(end, HUGE_PAGE_BYTES) : end);
}
