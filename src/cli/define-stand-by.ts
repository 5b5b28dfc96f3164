import type { Command } from 'commander';
import { STANDBY_COMMAND } from '../client/messages.ts';

export function defineStandBy(program: Command): void {
  program.command(STANDBY_COMMAND).action(async () => (await import('./commands/stand-by.ts')).runStandBy());
}
