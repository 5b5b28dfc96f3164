// The pages that processes share since fork, each counted once.
import type { AreaPlan, Plan } from '../../areas/plan.ts';
import { sum } from '../../text/figures.ts';

/** One process's part. The parts of all add up to the whole. */
export interface ForkedPages {
  /** All that it maps: what it would get back as copies. */
  readonly copyBytes: number;
  readonly onceBytes: number;
  /** What `--include-shared` would free: nothing, if an outsider has the pages too. */
  readonly gainBytes: number;
}

export const NO_FORKED_PAGES: ForkedPages = { copyBytes: 0, onceBytes: 0, gainBytes: 0 };

/** The shares of all who have a page add up to the page, less what the kernel rounds off. */
const WHOLE = 0.95;

function measure(planned: AreaPlan): { planned: AreaPlan; bytes: number; shareBytes: number } {
  const { area, verdict, staysBytes } = planned;
  const canBeTaken = verdict.action === 'skip' ? verdict.reason === 'shared-with-relative' : verdict.action === 'save';
  const bytes = canBeTaken ? Math.min(staysBytes, area.sharedBytes, area.anonBytes) : 0;
  const allShares = Math.max(0, area.pssBytes - (area.rssBytes - area.sharedBytes));
  return { planned, bytes, shareBytes: bytes && (allShares * bytes) / area.sharedBytes };
}

/** For the plans of some processes, made without `includeShared`. */
export function findForkedPages(plans: readonly Plan[]): Map<AreaPlan, ForkedPages> {
  const byProcess = plans.map(({ areas }) => areas.map(measure).filter(({ bytes }) => bytes > 0));
  const totals = byProcess.map((own) => sum(own, ({ bytes }) => bytes));
  const parts = byProcess.flat();
  const mostBytes = totals.reduce((most, bytes) => Math.max(most, bytes), 0);
  const sharesBytes = sum(parts, ({ shareBytes }) => shareBytes);
  const scale = Math.max(mostBytes, sharesBytes) / sum(totals, (bytes) => bytes);
  const areAllHere = sharesBytes >= WHOLE * mostBytes;
  return new Map(
    parts.map(({ planned, bytes }) => {
      const onceBytes = Math.round(bytes * scale);
      return [planned, { copyBytes: bytes, onceBytes, gainBytes: areAllHere ? onceBytes : 0 }];
    }),
  );
}
