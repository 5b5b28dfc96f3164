import type { FileHome } from '../proc/file-homes.ts';
import { type Area, fileOf, isFileBacked } from '../proc/smaps.ts';

/** In the order of their numbers in the image, from 1. */
export const SKIP_REASONS = [
  'kernel',
  'hugetlb',
  'device',
  'locked',
  'userfaultfd',
  'sealed',
  'shadow-stack',
  'droppable',
  'unknown-flag',
  'shared-memory',
  'shared-with-relative',
  'removable-file',
  'patched-code',
] as const;

export type SkipReason = (typeof SKIP_REASONS)[number];

export type Verdict =
  { readonly action: 'save' } | { readonly action: 'drop' } | { readonly action: 'skip'; readonly reason: SkipReason };

export const SAVE: Verdict = { action: 'save' };
export const DROP: Verdict = { action: 'drop' };

const EXPLANATIONS: Readonly<Record<SkipReason, string>> = {
  kernel: 'the kernel provides it',
  hugetlb: 'reserved huge pages might not be there to come back to',
  device: 'a device or a driver owns it',
  locked: 'the program locked it in memory',
  userfaultfd: 'the program handles its page faults itself',
  sealed: 'the program sealed it against changes',
  'shadow-stack': 'only the CPU may write a shadow stack',
  droppable: 'the kernel may discard it at any time',
  'unknown-flag': 'it has a flag that dumptop does not know',
  'shared-memory': 'shared memory lives on without this process',
  'shared-with-relative': 'a forked relative has the same pages',
  'removable-file': "its file's disk or server might not be there to come back to",
  'patched-code': 'the kernel may change it to set or clear a probe',
};

export function explain(verdict: Verdict): string {
  if (verdict.action === 'skip') return EXPLANATIONS[verdict.reason];
  return verdict.action === 'save' ? 'only this process has these pages' : 'nothing here needs saving';
}

const KERNEL_AREAS = new Set(['[vdso]', '[vvar]', '[vvar_vclock]', '[uprobes]']);

/** No mount table shows its file system, and not every kernel marks it as locked. The name only chooses the reason. */
const SECRET_MEMORY = '/secretmem (deleted)';

const DEVICE_FLAGS = ['io', 'pf', 'mm', 'de'];
const USERFAULTFD_FLAGS = ['um', 'uw', 'ui', 'ur'];

/** The first match wins. The codes are those of proc_pid_smaps(5). */
const SKIPPED_FLAGS: ReadonlyArray<readonly [SkipReason, readonly string[]]> = [
  ['hugetlb', ['ht']],
  ['device', DEVICE_FLAGS],
  ['locked', ['lo', 'lf']],
  ['userfaultfd', USERFAULTFD_FLAGS],
  ['sealed', ['sl']],
  ['shadow-stack', ['ss']],
  ['droppable', ['dp']],
];

/** Flags under which a page can be freed and written back with no other effect. */
const HARMLESS_FLAGS = new Set('rd wr ex sh mr mw me ms gd dw sr rr dc ac nr wf dd sd hg nh mg gu bt'.split(' '));

export interface JudgeContext {
  /** Asked only of an area that maps a file. */
  homeOf(area: Area): FileHome;
  /** From `findPatchedFiles`. */
  readonly patchedFiles: ReadonlySet<string>;
}

const isShared = (area: Area): boolean => area.permissions.endsWith('s');
const hasOwnPages = (area: Area): boolean => !isShared(area) && area.anonBytes + area.swapBytes > 0;

export function hasUserfaultfd(area: Area): boolean {
  return USERFAULTFD_FLAGS.some((code) => area.flags.includes(code));
}

export function hasDeviceFlags(area: Area): boolean {
  return DEVICE_FLAGS.some((code) => area.flags.includes(code));
}

/**
 * Files with written pages in their code, or in a part that was never writable. A uprobe puts its breakpoint there, and
 * counts its users in the file's data. The kernel undoes both when the probe goes, whether or not the process runs.
 */
export function findPatchedFiles(areas: readonly Area[]): Set<string> {
  const isCode = ({ flags }: Area): boolean => flags.includes('ex') || !(flags.includes('wr') || flags.includes('ac'));
  return new Set(areas.filter((area) => isFileBacked(area) && hasOwnPages(area) && isCode(area)).map(fileOf));
}

function skipReason(area: Area, { homeOf, patchedFiles }: JudgeContext): SkipReason | undefined {
  if (KERNEL_AREAS.has(area.name)) return 'kernel';
  const flagged = SKIPPED_FLAGS.find(([, codes]) => codes.some((code) => area.flags.includes(code)));
  if (flagged) return flagged[0];
  const home = isFileBacked(area) ? homeOf(area) : undefined;
  if (home === 'device') return 'device';
  if (!area.flags.every((code) => HARMLESS_FLAGS.has(code))) return 'unknown-flag';
  if (isShared(area) && (home === undefined || home === 'memory')) return 'shared-memory';
  // Even a page that the process has written can come back only through a fault on its file.
  if (home === 'removable') return isShared(area) && area.name === SECRET_MEMORY ? 'shared-memory' : 'removable-file';
  return home && hasOwnPages(area) && patchedFiles.has(fileOf(area)) ? 'patched-code' : undefined;
}

/**
 * What a dump does with an area, as far as smaps can tell. A look at its pages may still turn a save into a skip,
 * when a relative shares them all.
 */
export function judge(area: Area, context: JudgeContext): Verdict {
  const reason = skipReason(area, context);
  if (reason) return { action: 'skip', reason };
  if (!hasOwnPages(area)) return DROP;
  // Pages can be written back only where mprotect could allow it.
  return area.flags.includes('mr') && area.flags.includes('mw') ? SAVE : { action: 'skip', reason: 'sealed' };
}
