// Failures that name their process, and their form in JSON.
import { Failure, type FailureKind, toFailure } from '../errors.ts';

export interface FailureDetails {
  readonly kind: FailureKind;
  /** The cause, in lower case with no full stop. */
  readonly message: string;
  /** The next step in whole sentences, or nothing. */
  readonly remedy: string;
}

/** The entry of `dump --json` or `restore --json` for a process that failed. */
export interface FailedProcess {
  readonly pid: number;
  readonly name: string | null;
  readonly error: FailureDetails;
}

export interface Subject {
  readonly pid: number;
  readonly name?: string;
}

export class ProcessFailure extends Failure {
  constructor(
    readonly subject: Subject,
    cause: Failure,
  ) {
    super(cause.kind, cause.message, cause.remedy);
  }
}

/** Runs one process's part of an operation, so that a failure says whose it was. */
export async function onBehalfOf<T>(subject: Subject, signal: AbortSignal, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ProcessFailure) throw error;
    throw new ProcessFailure(subject, signal.aborted ? new Failure('cancelled', 'cancelled') : toFailure(error));
  }
}

export function detailsOf(error: unknown): FailureDetails {
  const { kind, message, remedy } = toFailure(error);
  return { kind, message, remedy };
}
