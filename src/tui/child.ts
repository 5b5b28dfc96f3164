// The screen does slow and risky work by running dumptop's own commands, so it never blocks.
import { createInterface } from 'node:readline';
import { ownProgram } from '../watch/self.ts';

const LINGER_MS = 1000;

export interface ChildEvents {
  readonly signal: AbortSignal;
  onOutput(line: string): void;
  /** Gets the lines of standard error that are JSON. */
  onProgress?(line: string): void;
}

export interface ChildEnd {
  readonly isOk: boolean;
  /** What it said on standard error, as one line. */
  readonly complaint: string;
}

/** Aborting sends SIGTERM, which a dump or a restore takes as a request to back out, and never SIGKILL. */
export async function runDumptop(args: readonly string[], events: ChildEvents): Promise<ChildEnd> {
  const { execa } = await import('execa');
  const child = execa(process.execPath, [...ownProgram(), ...args], {
    stdin: 'ignore',
    buffer: false,
    reject: false,
    cancelSignal: events.signal,
    forceKillAfterDelay: false,
    // Away from the terminal, a command that wants a password fails instead of fighting the screen for the keys.
    detached: args.some((arg) => arg.startsWith('--pipe=')),
  });
  const said: string[] = [];
  createInterface({ input: child.stdout }).on('line', events.onOutput);
  createInterface({ input: child.stderr }).on('line', (line) => {
    if (line.startsWith('{') && line.endsWith('}')) events.onProgress?.(line);
    else said.push(line.replace(/^dumptop: (.)/, (_, letter: string) => letter.toUpperCase()));
  });
  // What a --pipe command leaves running may hold standard error open for ever.
  child.once('exit', () => setTimeout(() => child.stderr.destroy(), LINGER_MS).unref());
  const { exitCode, signal, code } = await child;
  const silent = exitCode === 0 ? '' : `The command ended with ${signal ?? code ?? `code ${exitCode}`}.`;
  return { isOk: exitCode === 0, complaint: said.join(' ') || silent };
}
