// What `dump --json` and `restore --json` print.
import type { FailureKind } from '../errors.ts';

export interface FailureDetails {
  readonly kind: FailureKind;
  /** The cause, in lower case with no full stop. */
  readonly message: string;
  /** The next step in whole sentences, or nothing. */
  readonly remedy: string;
}

export interface FailedProcess {
  readonly pid: number;
  readonly name: string | null;
  readonly error: FailureDetails;
}
