import { describeWhoAndWhy, type RootsDump } from './dumps.ts';
import { formatDuration } from './durations.ts';
import { shortBytes, shortDuration } from './figures.ts';
import { printable } from './printable.ts';

export interface ImageFacts {
  readonly createdMs?: number;
  readonly imageBytes?: number;
  readonly isMissing?: boolean;
  readonly isUnreachable?: boolean;
  readonly waitingSignal?: { readonly name: string };
  readonly notice?: RootsDump;
}

function sizeOf({ isUnreachable, isMissing, imageBytes }: ImageFacts): string {
  if (isUnreachable) return 'unreachable';
  if (isMissing) return 'missing';
  return imageBytes === undefined ? 'piped' : shortBytes(imageBytes);
}

/** Whoever did not make the dump wants to know who did, more than how large its image is. */
function describeNotice(notice: RootsDump, width: number): string {
  if (width < 20) return '';
  const whole = `[${describeWhoAndWhy(notice)}, ${formatDuration(Date.now() - notice.createdMs)} ago] `;
  return printable(whole.length + 20 <= width ? whole : `[by ${notice.dumper}] `);
}

/**
 * `[1.0G image, 4 min ago] `, or less where that would crowd out the command. Nothing for a dump with no record.
 * A signal that waits matters more than either.
 */
export function describeImage(image: ImageFacts | undefined, width = Number.POSITIVE_INFINITY): string {
  if (image?.waitingSignal) return `[${image.waitingSignal.name}${width < 32 ? '' : ' waits'}] `;
  if (image?.notice) return describeNotice(image.notice, width);
  if (image?.createdMs === undefined || width < 20) return '';
  const size = sizeOf(image);
  const ageMs = Date.now() - image.createdMs;
  return width < 56 ? `[${size}, ${shortDuration(ageMs)}] ` : `[${size} image, ${formatDuration(ageMs)} ago] `;
}
