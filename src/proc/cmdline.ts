import { readStrings } from './locked-files.ts';

/** The arguments, with spaces between them. Empty for a kernel thread or a zombie, and undefined if it can't be read. */
export function findCommandLine(id: number): string | undefined {
  return readStrings(id, 'cmdline')?.replaceAll('\0', ' ').trimEnd();
}

/** The same, but empty if it can't be read. */
export function readCommandLine(id: number): string {
  return findCommandLine(id) ?? '';
}

/** The arguments one by one. There are none for a kernel thread or a zombie, or if they can't be read. */
export function readArguments(id: number): string[] {
  const args = readStrings(id, 'cmdline')?.split('\0') ?? [];
  return args.slice(0, args.findLastIndex(Boolean) + 1);
}
