import { Failure } from '../errors.ts';

/** `45 s`, `4 min`, `3 h`, `12 d` */
export function formatDuration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 90) return `${seconds} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} d`;
}

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3.6e6, d: 8.64e7 };

/** Reads `500ms`, `30s`, `10m`, `10 min`, `1.5h` or `2d` as milliseconds. A bare number is seconds. */
export function parseDuration(text: string): number {
  const [, digits, unit = 's'] = /^(\d+\.?\d*|\.\d+)\s*(ms|s|min|m|h|d)?$/.exec(text.trim().toLowerCase()) ?? [];
  if (digits === undefined) {
    throw new Failure('usage', `expected a time like 30s, 10m or 1.5h, got ${JSON.stringify(text)}`);
  }
  return Math.round(Number(digits) * (UNIT_MS[unit] ?? 0));
}

/** For a setting, which is never rounded: `100 s`, `90 min`, `2 d`. */
export function spellDuration(ms: number): string {
  const unit = ['d', 'h', 'min', 's'].find((name) => ms > 0 && ms % (UNIT_MS[name] ?? 1) === 0);
  return unit ? `${ms / (UNIT_MS[unit] ?? 1)} ${unit}` : `${ms / 1000} s`;
}
