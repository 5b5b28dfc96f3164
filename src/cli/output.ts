import type { FailureMessage } from '../client/messages.ts';
import { EXIT_CODES, toFailure } from '../errors.ts';
import { printable, toJson } from '../text/printable.ts';
import { widthOf } from '../text/width.ts';
import { channel } from './channel.ts';
import { hasFailed, writeTo } from './stdio.ts';

export function print(line: string): void {
  writeTo('stdout', `${line}\n`);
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
  else writeTo('stderr', `dumptop: ${printable(message)}.\n`);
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
  if (advice) writeTo('stderr', `${printable(advice)}\n`);
}

/** Pads columns to their widest cell, as a terminal shows it. */
export function formatTable(rows: ReadonlyArray<readonly string[]>, rightAligned: readonly number[]): string[] {
  const shown = rows.map((row) => row.map((cell) => printable(cell)));
  const widths: number[] = [];
  for (const row of shown)
    for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, widthOf(cell));
  const pad = (cell: string, at: number, row: readonly string[]): string => {
    const isRight = rightAligned.includes(at);
    if (!isRight && at === row.length - 1) return cell;
    const spaces = ' '.repeat((widths[at] ?? 0) - widthOf(cell));
    return isRight ? spaces + cell : cell + spaces;
  };
  return shown.map((row) => row.map(pad).join('  ').trimEnd());
}

export function printTable(rows: ReadonlyArray<readonly string[]>, rightAligned: readonly number[] = []): void {
  print(formatTable(rows, rightAligned).join('\n'));
}
