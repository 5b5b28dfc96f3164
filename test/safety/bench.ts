// One engine, wherever it lives: the same scripts run on this machine for ptrace and in a guest for the module.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { DUMPTOP, sandbox } from '../support/dumptop.ts';
import { compile, HOST_TARGET, type Target } from '../support/programs.ts';

export interface Bench {
  readonly engine: 'ptrace' | 'module';
  /** Defines the shell functions `dump PID FILE` and `restore PID FILE`. */
  readonly commands: string;
  readonly target: Target;
  /** Runs bash in an empty folder on a disk, with a store of its own. */
  run(script: string): Promise<{ exitCode?: number; stdout: unknown; stderr: unknown }>;
}

export const PTRACE_COMMANDS = `
  dump() { dumptop dump "$1" -o "$2" --compress none --engine ptrace; }
  restore() { dumptop restore "$1" -i "$2"; }`;

export const HOST: Bench = {
  engine: 'ptrace',
  commands: PTRACE_COMMANDS,
  target: HOST_TARGET,
  run: (script) => sandbox().shell(script),
};

/** `npm run soak` sets it, for the full counts that docs/safety.md gives. */
export const SOAK = Boolean(process.env.DUMPTOP_TEST_SOAK);
export const LIMIT_MS = SOAK ? 7_200_000 : 900_000;

const DRIVER = readFileSync(join(import.meta.dirname, 'driver.sh'), 'utf8');

export function programPath(name: string, { target } = HOST) {
  const bare = ['-m32', '-nostdlib', '-static', '-fno-pie', '-fno-stack-protector'];
  return compile(name, name === 'hard-32-bit' ? bare : [], name, target);
}

/** Runs a script after the driver, and returns every value of each fact that it printed. */
export async function gather(bench: Bench, script: string) {
  const setup = `set -e\nengine=${bench.engine}\ndumptop_argv=('${process.execPath}' '${DUMPTOP}')`;
  const { exitCode, stdout, stderr } = await bench.run([setup, DRIVER, bench.commands, script].join('\n'));
  expect(exitCode, `${stdout}\n${stderr}`).toBe(0);
  const facts = [...String(stdout).matchAll(/^(\w+)=(.*)$/gm)];
  return (name: string) => facts.filter((fact) => fact[1] === name).map((fact) => fact[2] as string);
}
