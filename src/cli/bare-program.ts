import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { printable } from '../text/printable.ts';
import { rejectStrayWords } from './arguments.ts';
import { channel } from './channel.ts';
import { exitCodeHelp } from './help.ts';

/** The program with no command yet. */
export function bareProgram(): Command {
  return new Command('dumptop')
    .description('Give RAM back without killing anything.')
    .version(manifest.version)
    .enablePositionalOptions()
    .exitOverride()
    .allowExcessArguments()
    .hook('preAction', (top, command) => (command === top ? undefined : rejectStrayWords(command)))
    .configureOutput({
      outputError: (text, write) =>
        !channel &&
        write(
          text
            .replace(/^error:/, 'dumptop:')
            .split('\n')
            .map(printable)
            .join('\n'),
        ),
    })
    .addHelpText('afterAll', exitCodeHelp);
}
