import type { Command } from 'commander';
import { jsonOption, parsePid } from './arguments.ts';
import { duration } from './define-watch.ts';
import { examples } from './help.ts';

export function defineStatusCommands(program: Command): void {
  program
    .command('status')
    .description("say which rule each of the watchers' jobs is under, and what it waits for")
    .argument('[pid]', 'only the job of this process', parsePid)
    .addOption(jsonOption())
    .addHelpText(...examples('dumptop status', 'dumptop status 740'))
    .action(async (pid, flags) => (await import('./commands/status.ts')).runStatus(pid, flags));
  program
    .command('log')
    .description('show what watchers have done, even those that have ended')
    .argument('[pid]', 'only what concerns this process', parsePid)
    .addOption(jsonOption())
    .addHelpText(...examples('dumptop log | tail', 'dumptop log 740'))
    .action(async (pid, flags) => (await import('./commands/log.ts')).runLog(pid, flags));
  program
    .command('keep-awake')
    .description('keep watchers from dumping a job of yours as idle or stopped, for a time')
    .argument('<pid>', 'a process of the job', parsePid)
    .requiredOption('--for <time>', 'how long from now, as 30m or 2h; 0 ends it', duration)
    .addOption(jsonOption())
    .addHelpText(...examples('dumptop keep-awake 740 --for 2h'))
    .action(async (pid, flags) => (await import('./commands/status.ts')).runKeepAwake(pid, flags));
}
