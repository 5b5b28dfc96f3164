import { readlinkSync } from 'node:fs';
import { unlessGone } from './read.ts';

/** The file that a process runs, even if an upgrade has replaced it. Undefined where this user may not look. */
export function readProgramPath(pid: number): string | undefined {
  return unlessGone(() => readlinkSync(`/proc/${pid}/exe`))?.replace(/ \(deleted\)$/, '');
}
