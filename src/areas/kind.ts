import { type Area, isFileBacked } from '../proc/smaps.ts';

export type AreaKind = 'heap' | 'stack' | 'anonymous' | 'file' | 'kernel';

const MAX_GUARD_BYTES = 64 * 1024;

/** The kernel names only the main thread's stack. Another's is told by the small guard area just below it. */
function isThreadStack(area: Area, below: Area | undefined): boolean {
  if (!below || below.end !== area.start || isFileBacked(below)) return false;
  return below.permissions === '---p' && below.end - below.start <= MAX_GUARD_BYTES && area.permissions === 'rw-p';
}

/** What an area is for. `below` is the area before it in the address space. */
export function kindOf(area: Area, below: Area | undefined): AreaKind {
  if (area.name === '[heap]') return 'heap';
  if (area.name.startsWith('[stack')) return 'stack';
  if (/^\[(?!anon)/.test(area.name)) return 'kernel';
  if (isFileBacked(area)) return 'file';
  return isThreadStack(area, below) ? 'stack' : 'anonymous';
}
