// Saying what a dump has left in memory, where that is much, and what would help.
import type { Stay } from '../../engine/shared/survey.ts';
import { readStatus } from '../../proc/status.ts';
import { surveyDescendants } from '../../processes/family.ts';
import { sum } from '../../text/figures.ts';
import { formatBytes } from '../../text/sizes.ts';
import { explainForked, type Shortfall } from '../reports/gain.ts';

/** Less than this is not worth a word, nor is less than a tenth of what was freed. */
const NOTABLE_BYTES = 8 * 2 ** 20;

export interface Left {
  readonly bytes: number;
  readonly stay?: Stay;
}

export interface Dumped {
  readonly pid: number;
  readonly freedBytes: number;
  /** An upper bound on what it still shares since fork. */
  readonly forkedBytes: number;
}

function explainShared(shared: readonly Left[]): Shortfall[] {
  const byText = new Map<string, number>();
  for (const { bytes, stay } of shared) {
    const text = `of shared memory stays: ${stay?.cause}. ${stay?.remedy}`.trim();
    byText.set(text, (byText.get(text) ?? 0) + bytes);
  }
  return [...byText].map(([text, bytes]) => ({ bytes, text: `${formatBytes(bytes)} ${text}` }));
}

/** It can't fail: the processes are dumped by now. */
async function lookAtForked(dumped: readonly Dumped[]): Promise<Shortfall[]> {
  const { listAreas } = await import('../reports/maps.ts');
  const pids = dumped.map(({ pid }) => pid);
  return listAreas(pids, { quick: true }, () => {}).then(
    (found) => explainForked(found, false),
    () => [],
  );
}

export async function describeStaying(dumped: readonly Dumped[], shared: readonly Left[]): Promise<string[]> {
  const notableBytes = Math.max(NOTABLE_BYTES, sum(dumped, ({ freedBytes }) => freedBytes) / 10);
  const forked = sum(dumped, ({ forkedBytes }) => forkedBytes) < notableBytes ? [] : await lookAtForked(dumped);
  return [...explainShared(shared), ...forked].filter(({ bytes }) => bytes >= notableBytes).map(({ text }) => text);
}

/** For processes that were dumped without their descendants, if those hold more than was freed. */
export function describeDescendants(pids: readonly number[], freedBytes: number): string[] {
  const below = surveyDescendants(pids);
  const bytes = sum(below, (pid) => readStatus(pid)?.anonBytes ?? 0);
  if (bytes < Math.max(NOTABLE_BYTES, freedBytes)) return [];
  const who = `${pids.length > 1 ? 'Their' : 'Its'} ${below.length > 1 ? `${below.length} descendants hold` : 'child holds'}`;
  return [`${who} up to ${formatBytes(bytes)}, which stays. A dump with --tree takes the whole family.`];
}
