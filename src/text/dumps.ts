// The words for who made a dump and why, and for a signal that waits for its restore.
import { formatDuration } from './durations.ts';
import { count } from './figures.ts';
import { formatMoment } from './moments.ts';

const REASONS: ReadonlyMap<string, string> = new Map([
  ['memory', 'with a watcher, because memory was short'],
  ['pressure', 'with a watcher, because memory pressure was high'],
  ['budget', 'with a watcher, to keep within a budget'],
  ['turn', 'with a watcher, to give another job its turn'],
  // A watcher has these two causes, and so has whatever makes room on demand.
  ['stopped', 'because it was stopped'],
  ['idle', 'because it was idle'],
  ['wake', 'with --wake, until it is needed'],
  ['need', 'to make room on demand'],
]);

export interface DumpOrigin {
  readonly createdMs: number;
  /** The name of a user. */
  readonly dumper?: string;
  /** None for a dump on request. */
  readonly cause?: string;
  readonly dueMs?: number;
  /** How many were dumped as one, with this one. */
  readonly groupSize?: number;
}

function describeCause(cause: string | undefined): string {
  return cause === undefined ? 'on request' : (REASONS.get(cause) ?? `for the cause "${cause}"`);
}

/** What a notice tells the owner of a process. */
export interface RootsDump {
  /** Root, or the user who ran sudo. */
  readonly dumper: string;
  readonly createdMs: number;
  readonly cause?: string;
  readonly label?: string;
  readonly isServed?: boolean;
}

/** `by root because it was idle`, or `by ann as root: LABEL` */
export function describeWhoAndWhy({ dumper, cause, label, isServed }: RootsDump): string {
  if (isServed) return `by the service for ${dumper}`;
  const who = dumper === 'root' ? 'by root' : `by ${dumper} as root`;
  return label ? `${who}: ${label}` : `${who} ${describeCause(cause)}`;
}

/** `it was dumped at 14:05 by root because it was idle` */
export function describeRootsDump(dump: RootsDump): string {
  return `it was dumped at ${formatMoment(dump.createdMs)} ${describeWhoAndWhy(dump)}`;
}

/** `Dumped at 14:05 (4 min ago) by ann because it was idle` */
export function describeOrigin({ createdMs, dumper, cause, dueMs, groupSize = 1 }: DumpOrigin): string {
  const when = `Dumped at ${formatMoment(createdMs)} (${formatDuration(Date.now() - createdMs)} ago)`;
  return [
    [when, dumper && `by ${dumper}`, describeCause(cause)].filter(Boolean).join(' '),
    groupSize > 1 && `as one with ${count(groupSize - 1, 'other')}`,
    dueMs !== undefined && `due back at ${formatMoment(dueMs)}`,
  ]
    .filter(Boolean)
    .join('; ');
}

interface Signal {
  readonly name: string;
  readonly fatal: boolean;
}

export function describeWaiting({ name, fatal }: Signal): string {
  return `${name} is waiting, and ${fatal ? 'will' : 'may'} end it once it is restored`;
}

/** After the restore. */
export function describeWaited({ name, fatal }: Signal): string {
  return `${name} was waiting, and ${fatal ? 'will' : 'may'} end it`;
}
