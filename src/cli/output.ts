import type { FailureMessage } from '../client/messages.ts';
import { EXIT_CODES, toFailure } from '../errors.ts';
import { printable, toJson } from '../text/printable.ts';
import { channel } from './channel.ts';
import { hasFailed } from './stdio.ts';

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

/** Waits until all that was printed is written. False once nobody reads it, as after `| head`. */
export function isOutputOpen(): Promise<boolean> {
  return new Promise((resolve) =>
    process.stdout.write('', (error) => setImmediate(() => resolve(!error && !hasFailed('stdout')))),
  );
}

export function printJson(value: unknown): void {
  if (channel) channel.send({ type: 'output', value });
  else print(toJson(value));
}

export function warn(message: string): void {
  if (channel) channel.send({ type: 'warning', message });
  else process.stderr.write(`dumptop: ${printable(message)}.\n`);
}

/** The cause on one line, then the state of things and the next step. The first failure sets the exit code. */
export function printFailure(error: unknown, lead = '', state = '', subject?: FailureMessage['process']): void {
  const { kind, message, remedy } = toFailure(error);
  process.exitCode ||= EXIT_CODES[kind];
  if (channel) {
    channel.send({ type: 'failure', error: { kind, message, remedy }, lead, state, process: subject });
    return;
  }
  warn(lead + message);
  const advice = [state, remedy].filter(Boolean).join(' ');
  if (advice) process.stderr.write(`${printable(advice)}\n`);
}

/** Pads columns to their widest cell. Text that may hold wide characters belongs in the last one. */
export function printTable(rows: ReadonlyArray<readonly string[]>, rightAligned: readonly number[] = []): void {
  const widths: number[] = [];
  for (const row of rows) for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  const pad = (cell: string, at: number): string =>
    rightAligned.includes(at) ? cell.padStart(widths[at] ?? 0) : cell.padEnd(widths[at] ?? 0);
  print(rows.map((row) => printable(row.map(pad).join('  ').trimEnd())).join('\n'));
}
