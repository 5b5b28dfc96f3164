import { checkLock, readLockedPieces } from './locked-files.ts';

/** One line of /proc/PID/maps. */
export interface Mapping {
  readonly start: number;
  readonly end: number;
  /** `rw-p` */
  readonly permissions: string;
  readonly offset: bigint;
  /** `major:minor`, in decimal. It is `0:0` without a file. */
  readonly device: string;
  readonly inode: string;
  readonly name: string;
}

/** One entry of /proc/PID/smaps. */
export interface Area extends Mapping {
  readonly rssBytes: number;
  readonly pssBytes: number;
  readonly anonBytes: number;
  /** Resident pages that another mapping has too, anonymous or not. */
  readonly sharedBytes: number;
  /** Given up with MADV_FREE, so the kernel can take them already. */
  readonly lazyFreeBytes: number;
  readonly hugeBytes: number;
  readonly swapBytes: number;
  /** Less than `swapBytes` when a relative shares some of the swapped pages. */
  readonly swapPssBytes: number;
  readonly hugeEligible: boolean;
  /** The two-letter codes of VmFlags. */
  readonly flags: readonly string[];
}

// 7f2c4e600000-7f2c4e628000 r--p 00000000 fe:00 1837 /usr/lib/libc.so.6
const HEADING = /^([0-9a-f]+)-([0-9a-f]+) (\S{4}) ([0-9a-f]+) ([0-9a-f]+):([0-9a-f]+) (\d+) *([^\n]*)/;
const LAST_FIELD = '\nVmFlags:';

const hex = (digits = ''): number => Number.parseInt(digits, 16);

/** Parses one entry, given as Latin-1. Many areas have the same flags, so `flagSets` shares their arrays. */
function parseArea(entry: string, flagSets: Map<string, string[]>): Area {
  const [heading, start, end, permissions = '', offset, major, minor, inode = '', name = ''] =
    HEADING.exec(entry) ?? [];
  if (!heading) throw new Error(`expected an area of smaps, got ${JSON.stringify(entry.slice(0, 80))}`);
  // The fields are asked for in the kernel's order, so each search starts where the last ended.
  let cursor = heading.length;
  const next = (label: string): number => {
    const at = entry.indexOf(label, cursor);
    if (at < 0) return 0;
    cursor = at + label.length;
    return Number.parseInt(entry.slice(cursor, cursor + 24), 10);
  };
  const flagText = entry.slice(entry.lastIndexOf(LAST_FIELD) + LAST_FIELD.length).trim();
  const flags = flagSets.get(flagText) ?? flagText.split(' ').filter(Boolean);
  flagSets.set(flagText, flags);
  return {
    start: hex(start),
    end: hex(end),
    permissions,
    offset: BigInt(`0x${offset}`),
    device: `${hex(major)}:${hex(minor)}`,
    inode,
    name: name && Buffer.from(name, 'latin1').toString(),
    rssBytes: next('\nRss:') * 1024,
    pssBytes: next('\nPss:') * 1024,
    sharedBytes: (next('\nShared_Clean:') + next('\nShared_Dirty:')) * 1024,
    anonBytes: next('\nAnonymous:') * 1024,
    lazyFreeBytes: next('\nLazyFree:') * 1024,
    hugeBytes: next('\nAnonHugePages:') * 1024,
    swapBytes: next('\nSwap:') * 1024,
    swapPssBytes: next('\nSwapPss:') * 1024,
    hugeEligible: next('\nTHPeligible:') === 1,
    flags,
  };
}

/** Parses smaps from pieces of Latin-1 text, cut anywhere. `[vsyscall]` is left out: it belongs to no process. */
export function parseSmaps(pieces: Iterable<string>): Area[] {
  const areas: Area[] = [];
  const flagSets = new Map<string, string[]>();
  let text = '';
  for (const piece of pieces) {
    text += piece;
    let start = 0;
    for (;;) {
      const last = text.indexOf(LAST_FIELD, start);
      const end = last < 0 ? -1 : text.indexOf('\n', last + 1);
      if (end < 0) break;
      const area = parseArea(text.slice(start, end), flagSets);
      if (area.name !== '[vsyscall]') areas.push(area);
      start = end + 1;
    }
    text = text.slice(start);
  }
  return areas;
}

/** `tid` is a live thread. Throws the system's error when it is gone or another user's. */
export function readAreas(tid: number): Area[] {
  // The text of 60,000 areas is 50 MiB, so it is never held whole.
  return parseSmaps(readLockedPieces(tid, 'smaps'));
}

/** Those of the given devices. Unlike `readAreas`, it has the kernel walk no page table. */
export function readMappings(tid: number, devices: ReadonlySet<string>): Mapping[] {
  const inHex = [...devices].map((device) =>
    device.replace(/\d+/g, (part) => Number(part).toString(16).padStart(2, '0')),
  );
  const lines = new RegExp(`^\\S+ \\S+ \\S+ (?:${inHex.join('|')}) [^\\n]*`, 'gm');
  const text = [...readLockedPieces(tid, 'maps')].join('').replaceAll('\r', '?');
  const mappings = [...text.matchAll(lines)].map(([line]) => parseArea(line, new Map()));
  // Newer kernels list the areas without the lock, but a look at their files still takes it.
  if (mappings.length > 0) checkLock(tid);
  return mappings;
}

export function isFileBacked(area: Mapping): boolean {
  return area.device !== '0:0';
}

/** The same for all the areas of one file. */
export function fileOf({ device, inode }: Pick<Mapping, 'device' | 'inode'>): string {
  return `${device} ${inode}`;
}
