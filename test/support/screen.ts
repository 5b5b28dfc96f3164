import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Tmux, type TmuxOptions } from '../../screenshots/tmux.ts';
import { readStatus } from '../../src/proc/status.ts';
import { listDescendants } from '../../src/processes/family.ts';
import { DUMPTOP, sandbox } from './dumptop.ts';
import { compile, start } from './programs.ts';

type Box = ReturnType<typeof sandbox>;

export interface ScreenOptions extends Partial<TmuxOptions> {
  box?: Box;
  args?: string[];
  /** Runs before node, such as `unshare`. */
  prefix?: string[];
}

/** A terminal that runs a command, for the length of one test. */
export function openTerminal(command: string[], { box = sandbox(), env, ...size }: ScreenOptions = {}) {
  const all = { ...box.env, XDG_CONFIG_HOME: join(box.folder, 'config'), ...env };
  const tmux = new Tmux(command, { width: 120, height: 36, ...size, env: all, cwd: box.folder });
  onTestFinished(() => tmux.close());
  const shows = (wanted: string | RegExp) => expect.poll(() => tmux.text(), { interval: 50 }).toMatch(wanted);
  const hides = (unwanted: string | RegExp) => expect.poll(() => tmux.text(), { interval: 50 }).not.toMatch(unwanted);
  const rows = () => [...tmux.text().matchAll(/^([> ])([* ]) *(\d+) .*$/gm)];
  /** Clicks on the first place that shows this text. */
  const click = (text: string) => {
    const lines = tmux.text().split('\n');
    const y = lines.findIndex((line) => line.includes(text));
    expect(y, `${text} is on the screen`).not.toBe(-1);
    const at = `${(lines[y]?.indexOf(text) ?? 0) + 1};${y + 1}`;
    tmux.type(`\x1b[<0;${at}M\x1b[<0;${at}m`);
  };
  return Object.assign(tmux, {
    box,
    shows,
    hides,
    click,
    /** An escape with nothing right after it: the next key must not join it into a sequence. */
    async escape(gone: string | RegExp) {
      tmux.press('Escape');
      await hides(gone);
    },
    pids: () => rows().map(([, , , pid]) => Number(pid)),
    selected: () => Number(rows().find(([, mark]) => mark === '>')?.[3]),
    row: (pid: number) => rows().find((row) => Number(row[3]) === pid)?.[0] ?? '',
  });
}

export function screenCommand(pids: number[], args: string[] = []) {
  return [process.execPath, DUMPTOP, '-p', pids.join(','), '-d', '0.3', ...args];
}

/** The screen, narrowed to these processes so that no stray key can hit another. */
export async function openScreen(pids: number[], options: ScreenOptions = {}) {
  const screen = openTerminal([...(options.prefix ?? []), ...screenCommand(pids, options.args)], options);
  await screen.shows('Quit');
  return screen;
}

/** Starts a program that says `ready`. */
export async function startReady(file: string, ...args: string[]) {
  const program = start(file, args);
  expect(await program.nextLine()).toBe('ready');
  return program;
}

/** One case of test/programs/hard-memory.c or hard-threads.c. */
export const startCase = (program: string, name: string) => startReady(compile(program), name);

export const startNamed = (name: string | Buffer) => startReady(compile('named'), Buffer.from(name).toString('hex'));

/** A shell that is PID 1 of a namespace of its own. `ask` runs a line in it; `prefix` enters it. */
export async function startNamespace() {
  const shell = start('unshare', ['--pid', '--fork', '--kill-child', '--mount-proc', 'bash']);
  expect(await shell.ask('echo $$')).toBe('1');
  return { ask: shell.ask, prefix: ['nsenter', '--pid', '--mount', `--target=${listDescendants([shell.pid])[0]}`] };
}

/** Stops the dump as soon as it has taken hold of the process, and returns what lets it go on. */
export function freezeDumpOf(pid: number) {
  for (const limit = Date.now() + 60_000; Date.now() < limit; ) {
    const tracer = readStatus(pid)?.tracerPid;
    if (tracer && process.kill(tracer, 'SIGSTOP')) return () => process.kill(tracer, 'SIGCONT');
  }
  throw new Error('no dump began');
}
