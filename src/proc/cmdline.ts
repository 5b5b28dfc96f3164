import { readText } from './read.ts';

/** The arguments, with spaces between them. It is empty for a kernel thread or a zombie. */
export function readCommandLine(id: number): string {
  return (readText(`/proc/${id}/cmdline`) ?? '').replaceAll('\0', ' ').trimEnd();
}
