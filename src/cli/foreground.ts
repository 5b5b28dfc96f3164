// Running the user's command as a child, so that it meets the same signals as if it ran alone.
import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { findProgram, NO_DEBUGGER } from '../client/program.ts';
import { readStat } from '../proc/stat.ts';
import { IGNORED_SIGNALS_VARIABLE, maskAtStart } from '../sys/ignored-signals.ts';

const PASSED_ON = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;

/** A terminal sends these to the whole job in its foreground, so the command has them already. */
function cameFromKeys(signal: NodeJS.Signals): boolean {
  return (signal === 'SIGINT' || signal === 'SIGQUIT') && readStat(process.pid)?.isInForeground === true;
}

/** Resolves to its exit code, or the signal that ended it. It starts through plain `run`, and so has all that gives. */
export async function runInForeground(command: readonly string[]): Promise<number | NodeJS.Signals> {
  const passOn = (signal: NodeJS.Signals): void => void (cameFromKeys(signal) || child.kill(signal));
  for (const signal of PASSED_ON) process.on(signal, passOn);
  const child = spawn(process.execPath, [NO_DEBUGGER, findProgram(), 'run', '--', ...command], {
    stdio: 'inherit',
    env: { ...process.env, [IGNORED_SIGNALS_VARIABLE]: maskAtStart() },
  });
  try {
    return await new Promise((resolve, reject) => {
      child.on('error', reject).on('exit', (code, signal) => resolve(signal ?? code ?? 0));
    });
  } finally {
    for (const signal of PASSED_ON) process.off(signal, passOn);
  }
}

/** A shell leaves its loop or script only if the command died of SIGINT, so that one is repeated. */
export function endLike(ending: number | NodeJS.Signals): void {
  process.exitCode = typeof ending === 'number' ? ending : 128 + constants.signals[ending];
  if (ending === 'SIGINT') process.kill(process.pid, ending);
}
