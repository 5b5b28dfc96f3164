import { type Area, isFileBacked } from '../proc/smaps.ts';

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
};

export function explain(verdict: Verdict): string {
  if (verdict.action === 'skip') return EXPLANATIONS[verdict.reason];
  return verdict.action === 'save' ? 'only this process has these pages' : 'nothing here needs saving';
}

const KERNEL_AREAS = new Set(['[vdso]', '[vvar]', '[vvar_vclock]', '[uprobes]']);

/** The first match wins. The codes are those of proc_pid_smaps(5). */
const SKIPPED_FLAGS: ReadonlyArray<readonly [SkipReason, readonly string[]]> = [
  ['hugetlb', ['ht']],
  ['device', ['io', 'pf', 'mm', 'de']],
  ['locked', ['lo', 'lf']],
  ['userfaultfd', ['um', 'uw', 'ui']],
  ['sealed', ['sl']],
  ['shadow-stack', ['ss']],
  ['droppable', ['dp']],
];

/** Flags under which a page can be freed and written back with no other effect. */
const HARMLESS_FLAGS = new Set('rd wr ex sh mr mw me ms gd dw sr rr dc ac nr wf dd sd hg nh mg gu'.split(' '));

/** Files of the kernel's own file systems in memory, which no mount table shows. */
const INTERNAL_SHMEM =
  /^(\/dev\/zero \(deleted\)$|\/SYSV[0-9a-f]{8} \(deleted\)$|\/memfd:|\/secretmem \(deleted\)$|\[anon_shmem:)/;

export interface JudgeContext {
  /** The `major:minor` of each file system that lives in memory. */
  readonly memoryDevices: ReadonlySet<string>;
}

function skipReason(area: Area, { memoryDevices }: JudgeContext): SkipReason | undefined {
  if (KERNEL_AREAS.has(area.name)) return 'kernel';
  const flagged = SKIPPED_FLAGS.find(([, codes]) => codes.some((code) => area.flags.includes(code)));
  if (flagged) return flagged[0];
  if (/^\/dev\/(?!zero\b|shm\/)/.test(area.name)) return 'device';
  if (!area.flags.every((code) => HARMLESS_FLAGS.has(code))) return 'unknown-flag';
  const inMemory = !isFileBacked(area) || memoryDevices.has(area.device) || INTERNAL_SHMEM.test(area.name);
  if (area.permissions.endsWith('s') && inMemory) return 'shared-memory';
  return undefined;
}

/**
 * What a dump does with an area, as far as smaps can tell. A look at its pages may still turn a save into a skip,
 * when a relative shares them all.
 */
export function judge(area: Area, context: JudgeContext): Verdict {
  const reason = skipReason(area, context);
  if (reason) return { action: 'skip', reason };
  if (area.permissions.endsWith('s') || area.anonBytes + area.swapBytes === 0) return DROP;
  // Pages can be written back only where mprotect could allow it.
  return area.flags.includes('mr') && area.flags.includes('mw') ? SAVE : { action: 'skip', reason: 'sealed' };
}
