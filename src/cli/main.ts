import { writeFileSync } from 'node:fs';
import { CommanderError } from 'commander';
import { EXIT_CODES, errorCode } from '../errors.ts';
import { printFailure } from './output.ts';
import { buildProgram } from './program.ts';

// `dumptop list | head` ends quietly, and a closed terminal doesn't end a dump halfway.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE' && errorCode(error) !== 'EIO') process.exitCode = EXIT_CODES.failed;
  });
}

try {
  // Unlike process.title, this leaves the command line as it is.
  writeFileSync('/proc/self/comm', 'dumptop');
} catch {
  // The name is only a courtesy.
}

buildProgram()
  .parseAsync()
  .catch((error) => {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT_CODES.usage;
    else printFailure(error);
  });
