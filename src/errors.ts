import { constants } from 'node:os';

/** Exit codes, by kind of failure. Scripts depend on these numbers. */
export const EXIT_CODES = {
  failed: 1,
  usage: 2,
  'not-found': 3,
  refused: 4,
  permission: 5,
  'no-room': 6,
  'bad-image': 7,
  cancelled: 130,
} as const;

export type FailureKind = keyof typeof EXIT_CODES;

/** An expected failure. The message is the cause, in lower case with no full stop; the remedy is whole sentences. */
export class Failure extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    readonly remedy = '',
  ) {
    super(message);
  }
}

/** Node has no name for these errors of a file system, and calls them "Unknown system error -122". */
const UNNAMED_CAUSES = { EDQUOT: 'the disk quota is used up', ESTALE: 'stale file handle' } as const;

function findUnnamed(error: unknown): keyof typeof UNNAMED_CAUSES | undefined {
  const errno = (error as NodeJS.ErrnoException | undefined)?.errno;
  return errno === undefined
    ? undefined
    : (['EDQUOT', 'ESTALE'] as const).find((code) => constants.errno[code] === -errno);
}

export function errorCode(error: unknown): string | undefined {
  return findUnnamed(error) ?? (error as NodeJS.ErrnoException | undefined)?.code;
}

const KIND_OF_CODE: Readonly<Record<string, FailureKind>> = {
  ENOSPC: 'no-room',
  EDQUOT: 'no-room',
  EFBIG: 'no-room',
  EACCES: 'permission',
  EPERM: 'permission',
  ENOENT: 'not-found',
  ESRCH: 'not-found',
};

/** Turns anything thrown into a Failure. `subject` names what a system call was working on. */
export function toFailure(error: unknown, subject?: string): Failure {
  if (error instanceof Failure) return error;
  const message = error instanceof Error ? error.message : String(error);
  // Node writes "ENOSPC: no space left on device, write 'path'".
  const [, said = message, path] =
    /^(?:E[A-Z0-9]+|UNKNOWN|Unknown[^:]*): ([^,]+), \w+(?: '(.*)')?/s.exec(message) ?? [];
  const unnamed = findUnnamed(error);
  const cause = unnamed ? UNNAMED_CAUSES[unnamed] : said;
  const about = subject ?? path;
  return new Failure(KIND_OF_CODE[errorCode(error) ?? ''] ?? 'failed', about ? `${about}: ${cause}` : cause);
}
