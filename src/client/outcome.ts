// How a child's command ended, put together from what it sent.
import { Failure, toFailure } from '../errors.ts';
import type { FailedProcess } from '../operations/failures.ts';
import type { FailureMessage } from './messages.ts';

const MAX_STDERR_CHARACTERS = 8192;
const MAX_WARNINGS = 100;

export interface Outcome<Value> {
  /** What succeeded, which may be something even after a failure. */
  readonly value: Value;
  /** The first failure, with its bare cause as the message. Undefined if all went well. */
  readonly failure?: Failure;
  /** The first failure with what could not be done, as in `cannot dump 740 (sendmail): it is already dumped`. */
  readonly headline: string;
  /** Each process that failed. */
  readonly failures: readonly FailedProcess[];
  /** It was asked to stop, whether or not that came in time. */
  readonly isCancelled: boolean;
  /** Its result is whole, and it goes on in the background. */
  readonly isStaying?: true;
  /** The end of what a `--pipe` command, or Node in a crash, wrote to standard error. */
  readonly stderr: string;
  /** For a person, on one line: that, the warnings, and each failure with its remedy. Pass it through `printable`. */
  readonly complaint: string;
}

function sentence(text: string): string {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
}

export class Transcript {
  private readonly failures: FailureMessage[] = [];
  private readonly warnings: string[] = [];
  private stderr = '';

  addStderr(text: string): void {
    this.stderr = (this.stderr + text).slice(-MAX_STDERR_CHARACTERS);
  }

  addWarning(message: string): void {
    if (this.warnings.length < MAX_WARNINGS) this.warnings.push(message);
  }

  addFailure(failure: FailureMessage): void {
    this.failures.push(failure);
  }

  addCallbackError(error: unknown): void {
    this.addOwn(new Failure('failed', `a callback threw: ${toFailure(error).message}`));
  }

  /** `ending` is a failure that the child could not report, and counts only if it reported none. */
  conclude(ending: Failure | undefined, isCancelled: boolean): Outcome<undefined> {
    if (ending && this.failures.length === 0) this.addOwn(ending);
    const [first] = this.failures;
    const said = [
      ...this.stderr.split('\n').map((line) => line.trim()),
      ...this.warnings.map(sentence),
      ...this.failures.flatMap(({ lead, error, state }) => [sentence(lead + error.message), state, error.remedy]),
    ];
    return {
      value: undefined,
      failure: first && new Failure(first.error.kind, first.error.message, first.error.remedy),
      headline: first ? first.lead + first.error.message : '',
      failures: this.failures.flatMap(({ process, error }) => (process ? { ...process, error } : [])),
      isCancelled,
      stderr: this.stderr,
      complaint: said.filter(Boolean).join(' '),
    };
  }

  private addOwn({ kind, message, remedy }: Failure): void {
    this.failures.push({ type: 'failure', error: { kind, message, remedy }, lead: '', state: '' });
  }
}

/** For a command that was never started. */
export function refusal(error: unknown): Outcome<undefined> {
  return new Transcript().conclude(toFailure(error), false);
}
