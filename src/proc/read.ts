import { readdirSync, readFileSync } from 'node:fs';
import { errorCode, Failure } from '../errors.ts';

/** A process that ends before `open` gives ENOENT; one that ends between `open` and `read` gives ESRCH. */
export function isGone(error: unknown): boolean {
  return errorCode(error) === 'ENOENT' || errorCode(error) === 'ESRCH';
}

export function isDenied(error: unknown): boolean {
  return errorCode(error) === 'EACCES' || errorCode(error) === 'EPERM';
}

export class StuckProcess extends Failure {
  constructor() {
    super('refused', 'its memory is locked by a thread that does not move, as on a hung disk', 'Try again later.');
  }
}

/** The result of `read`, or undefined where its subject is gone, stuck, or hidden from this user. */
export function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isGone(error) || isDenied(error) || error instanceof StuckProcess) return undefined;
    throw error;
  }
}

/** Like that, but throws where this user may not look. */
export function unlessEnded<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch (error) {
    if (isGone(error)) return [];
    throw error;
  }
}

/** Reads a small file of /proc or /sys. Bytes that are not UTF-8 become U+FFFD. */
export function readText(path: string): string | undefined {
  return unlessGone(() => readFileSync(path, 'utf8'));
}

export function listNumbers(folder: string): number[] {
  return (unlessGone(() => readdirSync(folder)) ?? []).map(Number).filter(Number.isInteger);
}

export function listPids(): number[] {
  return listNumbers('/proc');
}

export function listThreads(pid: number): number[] {
  return listNumbers(`/proc/${pid}/task`);
}

/** The value of a `Name:   value` line. */
export function field(text: string, name: string): string | undefined {
  const label = `${name}:`;
  const at = text.startsWith(label) ? 0 : text.indexOf(`\n${label}`) + 1;
  if (!text.startsWith(label, at)) return undefined;
  const end = text.indexOf('\n', at);
  return text.slice(at + label.length, end < 0 ? undefined : end).trim();
}

/** The value of a `Name:   12 kB` line in bytes, or 0 without the line. */
export function bytesField(text: string, name: string): number {
  return Number.parseInt(field(text, name) ?? '0', 10) * 1024;
}
