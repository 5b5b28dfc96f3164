// ZFS keeps its cache, the ARC, outside the kernel's page cache, so MemAvailable counts it as used.
import { existsSync, statfsSync } from 'node:fs';
import { readText } from './read.ts';

const ARC_STATS = '/proc/spl/kstat/zfs/arcstats';
const BUFFER_STATS = '/proc/spl/kstat/zfs/abdstats';
const FUSE_SUPER_MAGIC = 0x65735546;
/** The lists that ZFS's shrinker takes from. The ghost lists are of buffers that have left already. */
const EVICTABLE = ['mru_evictable_data', 'mru_evictable_metadata', 'mfu_evictable_data', 'mfu_evictable_metadata'];

/** The value of a `name  type  value` line. */
function kstat(text: string, name: string): number | undefined {
  const digits = new RegExp(String.raw`^${name}[ \t]+\d+[ \t]+(\d+)[ \t]*$`, 'm').exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The ARC stays above `c_min`, and keeps what is dirty or in use. 0 for text that doesn't say. */
export function parseShrinkableBytes(arcstats: string): number {
  const size = kstat(arcstats, 'size');
  const least = kstat(arcstats, 'c_min');
  if (size === undefined || least === undefined) return 0;
  const evictable = EVICTABLE.flatMap((name) => kstat(arcstats, name) ?? []);
  const cleanBytes = evictable.length > 0 ? evictable.reduce((sum, bytes) => sum + bytes) : size;
  return Math.max(0, Math.min(size - least, cleanBytes));
}

/** What the ARC can give back beyond what MemAvailable has counted. `slabBytes` is SReclaimable. */
export function readSpareArcBytes(slabBytes: number): number {
  if (!existsSync(ARC_STATS)) return 0;
  // LXCFS puts a container's limit into meminfo. The ARC is the host's, and makes no room under that.
  if (statfsSync('/proc/meminfo').type === FUSE_SUPER_MAGIC) return 0;
  // Since OpenZFS 2.3 the smallest buffers are reclaimable slab. They are among the linear ones.
  const countedBytes = Math.min(slabBytes, kstat(readText(BUFFER_STATS) ?? '', 'linear_data_size') ?? 0);
  return Math.max(0, parseShrinkableBytes(readText(ARC_STATS) ?? '') - countedBytes);
}
