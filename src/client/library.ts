// What the library adds to the client: one object of options, and a rejection in place of an outcome.
import type { FailureKind } from '../errors.ts';
import type { DumpReport } from '../operations/dump/dump.ts';
import type { FailedProcess, FailureDetails } from '../operations/failures.ts';
import type { RestoreReport } from '../operations/restore/restore.ts';
import type { ApplicationSelector } from '../processes/application.ts';
import { badValue, unknownOption } from './flags.ts';
import type { Controls, Listeners } from './options.ts';
import type { Outcome } from './outcome.ts';

/** What every function of the library rejects with. With several failures, it speaks for the first. */
export class DumptopError extends Error {
  override readonly name: string = 'DumptopError';
  readonly kind: FailureKind;
  /** The next step in whole sentences, or nothing. */
  readonly remedy: string;
  /** The processes that were dumped or restored all the same. */
  readonly results: ReadonlyArray<DumpReport | RestoreReport>;
  /** Each process that failed, as in `--json`. */
  readonly failures: readonly FailedProcess[];
  /** The end of what a `pipe` command wrote to standard error. */
  readonly stderr: string;

  constructor(details: FailureDetails & Partial<Pick<DumptopError, 'results' | 'failures' | 'stderr'>>) {
    super(details.message);
    this.kind = details.kind;
    this.remedy = details.remedy;
    this.results = details.results ?? [];
    this.failures = details.failures ?? [];
    this.stderr = details.stderr ?? '';
  }
}

export function unwrap<Value>({ value, failure, headline, failures, stderr }: Outcome<Value>): Value {
  if (!failure) return value;
  const results = Array.isArray(value) ? value.filter((one) => !('areas' in one)) : [];
  throw new DumptopError({ kind: failure.kind, message: headline, remedy: failure.remedy, results, failures, stderr });
}

function check(isRight: boolean, name: string, expected: string, value: unknown): void {
  if (!isRight) throw new DumptopError(badValue(name, expected, value));
}

/** Parts what is for the command from what is for its runner. */
export function splitOptions<Options extends Listeners>(
  options: Options,
): { request: Omit<Options, keyof Listeners>; controls: Controls } {
  check(
    typeof options === 'object' && options !== null && !Array.isArray(options),
    'the options',
    'an object',
    options,
  );
  const { signal, onProgress, onWarning, ...request } = options;
  check(signal === undefined || signal instanceof AbortSignal, 'signal', 'an AbortSignal', signal);
  for (const [name, listener] of Object.entries({ onProgress, onWarning })) {
    check(listener === undefined || typeof listener === 'function', name, 'a function', listener);
  }
  // The caller's options for Node, such as a loader or a small heap, are not meant for dumptop.
  return { request, controls: { signal, onProgress, onWarning, env: { NODE_OPTIONS: undefined } } };
}

/** PIDs, or a program's name. With an option that names an application, it is `[]`. */
export type Processes = readonly number[] | string;

/** As on the command line, text that starts with a digit is no name. It goes on as it is, to be refused as PIDs. */
export function isName(subject: unknown): subject is string {
  return typeof subject === 'string' && !/^\s*\d/.test(subject);
}

/** The first two arguments of a command of the client. */
export function withSubject<Request extends ApplicationSelector>(
  subject: Processes,
  request: Request,
): [pids: readonly number[], request: Request] {
  if (!isName(subject)) return [subject as readonly number[], request];
  check(request.name === undefined, 'name', 'nothing, after a name,', request.name);
  return [[], { ...request, name: subject }];
}

/** For a command that takes no flags. */
export function controlsOf(options: Listeners): Controls {
  const { request, controls } = splitOptions(options);
  const [unknown] = Object.keys(request);
  if (unknown !== undefined) throw new DumptopError(unknownOption(unknown, []));
  return controls;
}
