// Saying what a dump has left in memory, where that is much, and what would help.
import type { AnonymousMemory } from '../engine/gain.ts';
import type { Stay } from '../engine/shared/survey.ts';
import { formatBytes } from '../text/sizes.ts';

/** Less than this is not worth a word, nor is less than a tenth of what was freed. */
const NOTABLE_BYTES = 8 * 2 ** 20;

export interface Left {
  readonly bytes: number;
  readonly stay?: Stay;
}

export function describeStaying(
  freedBytes: number,
  shared: readonly Left[],
  own: readonly AnonymousMemory[],
): string[] {
  const byText = new Map<string, number>();
  for (const { bytes, stay } of shared) {
    const text = `of shared memory stays: ${stay?.cause}. ${stay?.remedy}`.trim();
    byText.set(text, (byText.get(text) ?? 0) + bytes);
  }
  const onceBytes = own.reduce((sum, { forkedBytes, shareBytes }) => sum + Math.min(forkedBytes, shareBytes), 0);
  const copiesBytes = own.reduce((sum, { forkedBytes }) => sum + forkedBytes, 0);
  byText.set(
    `stays, because forked relatives share it. --include-shared takes it, and it comes back as up to ${formatBytes(copiesBytes)}.`,
    onceBytes,
  );
  const notable = [...byText].filter(([, bytes]) => bytes >= Math.max(NOTABLE_BYTES, freedBytes / 10));
  return notable.map(([text, bytes]) => `${formatBytes(bytes)} ${text}`);
}
