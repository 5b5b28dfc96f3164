import { readStrings } from './locked-files.ts';

/** The arguments, with spaces between them. It is empty for a kernel thread, a zombie, or a process that is stuck. */
export function readCommandLine(id: number): string {
  return (readStrings(id, 'cmdline') ?? '').replaceAll('\0', ' ').trimEnd();
}
