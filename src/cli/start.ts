import { writeFileSync } from 'node:fs';
import { type Command, CommanderError } from 'commander';
import { AS_USER_VARIABLE } from '../client/other-stores/identity.ts';
import { EXIT_CODES, Failure } from '../errors.ts';
import { keepSignalsIgnored } from '../sys/ignored-signals.ts';
import { onWarning } from '../sys/warnings.ts';
import { joinUnits } from './arguments.ts';
import { bareProgram } from './bare-program.ts';
import { channel } from './channel.ts';
import { skipSyncAtExit, surviveHangUp } from './hang-up.ts';
import { printFailure, warn } from './output.ts';
import { guardStandardStreams } from './stdio.ts';

async function run(program: Command): Promise<void> {
  const identity = process.env[AS_USER_VARIABLE];
  delete process.env[AS_USER_VARIABLE];
  if (identity) (await import('./become-user.ts')).becomeUser(JSON.parse(identity));
  await program.parseAsync(process.argv[2] === 'run' ? process.argv : joinUnits(process.argv));
}

/** Runs the command line, with the commands that `define` adds. */
export function start(define: (program: Command) => void): void {
  // The screen needs no addon, and nobody runs it under nohup.
  keepSignalsIgnored({ looksForTraces: /^\w/.test(process.argv[2] ?? '') });
  guardStandardStreams();
  surviveHangUp();
  skipSyncAtExit();
  onWarning(warn);

  try {
    // Unlike process.title, this leaves the command line as it is.
    writeFileSync('/proc/self/comm', 'dumptop');
  } catch {
    // The name is only a courtesy.
  }

  const program = bareProgram();
  define(program);
  run(program).catch((error) => {
    if (!(error instanceof CommanderError)) printFailure(error);
    else if (channel) printFailure(new Failure('usage', error.message.replace(/^error: |\.$/g, '')));
    else process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.usage;
  });
}
