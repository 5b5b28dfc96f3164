import { type Command, InvalidArgumentError } from 'commander';
import { DEFAULT_SOCKET } from '../sys/service.ts';
import { checkAmount } from '../text/sizes.ts';
import { checked, nonEmpty } from './arguments.ts';
import { examples } from './help.ts';

function parseRate(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Expected a whole number from 1 to 999999.');
  return Number(text);
}

export function defineServe(program: Command): void {
  program
    .command('serve')
    .summary("dump and restore users' own jobs for them, as root")
    .description(
      'Let each user dump and restore their own jobs where their own rights are not enough, as under Yama. ' +
        "The images stay in root's store.",
    )
    .option(
      '--socket <path>',
      `where to listen, unless systemd hands over a socket (default: ${DEFAULT_SOCKET})`,
      nonEmpty,
    )
    .option('--share <size>', "how much of the store's disk one user's images may take", checked(checkAmount), '25%')
    .option('--rate <count>', 'how many dumps one user may ask for in a minute', parseRate, 60)
    .addHelpText(...examples('sudo dumptop serve --share 50G'))
    .action(async (flags) => (await import('./commands/serve.ts')).runServe(flags));
  program
    .command('serve-one', { hidden: true })
    .action(async () => (await import('./commands/serve.ts')).runServeOne());
}
