import { Failure } from '../errors.ts';

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

/** `512 B`, `1.2 GiB`, `340 MiB` */
export function formatBytes(bytes: number): string {
  let value = bytes;
  let unit = 0;
  for (; Math.abs(value) >= 1023.5 && unit < UNITS.length - 1; unit++) value /= 1024;
  return `${value.toFixed(unit > 0 && Math.abs(value) < 9.95 ? 1 : 0)} ${UNITS[unit]}`;
}

/** For a setting, which is never rounded: `1.25 GiB`, `1234 MiB`, `1000001 B`. */
export function spellBytes(bytes: number): string {
  const spellings = UNITS.map((unit, power) => `${Number((bytes / 1024 ** power).toFixed(2))} ${unit}`);
  return spellings.findLast((text) => !text.startsWith('0') && parseSize(text) === bytes) ?? `${bytes} B`;
}

/** Reads `2G`, `2g`, `2GB`, `2 GiB`, `1.5G` or, given the whole, `10%`. Every unit is a power of 1,024. */
export function parseSize(text: string, wholeBytes?: number): number {
  const [, digits, percent, prefix] = /^(\d+\.?\d*|\.\d+)\s*(?:(%)|([kmgtp])(?:i?b|i)?|b)?$/i.exec(text.trim()) ?? [];
  const value = Number(digits);
  if (digits === undefined || (percent && (wholeBytes === undefined || value > 100))) {
    const examples = wholeBytes === undefined ? '512M or 1.5G' : '512M, 1.5G or 10%';
    throw new Failure('usage', `expected a size like ${examples}, got ${JSON.stringify(text)}`);
  }
  if (percent) return Math.round(((wholeBytes ?? 0) * value) / 100);
  return Math.round(value * 1024 ** (prefix ? 'kmgtp'.indexOf(prefix.toLowerCase()) + 1 : 0));
}

/** For how much a dump is to free. A percentage depends on the processes, so the text is kept. */
export function checkAmount(text: string): string {
  if (parseSize(text, Number.MAX_SAFE_INTEGER) > 0) return text;
  throw new Failure('usage', 'expected more than nothing');
}

/** With no unit, less than this is seldom meant as bytes: it is earlyoom's percentage, or some other tool's megabytes. */
const LEAST_BARE_BYTES = 1_000_000;

/** What else may have been meant by a small number with no unit. Undefined for any other size. */
export function offerUnits(text: string, leastBareBytes = LEAST_BARE_BYTES): string | undefined {
  const number = Number(text);
  if (!(number > 0 && number < leastBareBytes)) return undefined;
  const other = number <= 100 ? `${number}% for a share of the memory` : `${number}K for kibibytes`;
  return `${other}, ${number}M for mebibytes, or ${number}B for bytes`;
}
