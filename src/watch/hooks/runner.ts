// A shell that waits for events, and runs the user's command for each in turn. It is started ahead of need: a fork and
// an exec would stall the watcher's one thread, and for longest when memory is short.
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { getPriority, setPriority } from 'node:os';
import { createInterface } from 'node:readline';
import { toFailure } from '../../errors.ts';
import type { WatchEvent } from '../../operations/watch-events.ts';
import { unlessGone } from '../../proc/read.ts';
import { shellEnvironment, shellWords } from '../../sys/shell.ts';
import { printable, toJson } from '../../text/printable.ts';

const NICENESS = { added: 10, most: 19 } as const;

/** Standard error goes by way of 3. Node would make it block as 2, and with it a log that shares its pipe. */
const STDIO: StdioOptions = ['pipe', 'pipe', 'ignore', 2];

const VARIABLES = {
  DUMPTOP_EVENT: 'event',
  DUMPTOP_PID: 'pid',
  DUMPTOP_NAME: 'name',
  DUMPTOP_UID: 'uid',
  DUMPTOP_MESSAGE: 'message',
} as const;

// An event comes as one line for each variable and one of JSON, and the answer is the command's exit code. The command
// must not inherit the watcher's shelter from the OOM killer: it goes before any job.
const SCRIPT = `exec 2>&3 3>&-; unset TMOUT; export ${Object.keys(VARIABLES).join(' ')}
while ${[...Object.keys(VARIABLES), 'json'].map((name) => `IFS= read -r ${name}`).join(' && ')}; do
  printf '%s\\n' "$json" 2>/dev/null | { echo 1000 2>/dev/null >/proc/self/oom_score_adj; exec "$@" >&2; }
  echo $?
done`;

function encode(event: WatchEvent): string {
  const values = Object.values(VARIABLES).map((field) => printable(String(event[field] ?? '')));
  return `${[...values, toJson(event)].join('\n')}\n`;
}

function shellArguments(command: string): [shell: string, args: string[]] {
  const [shell, ...flags] = shellWords();
  // Without pipefail, a command need not read the event.
  const loop = `${flags.includes('pipefail') ? 'set +o pipefail; ' : ''}${SCRIPT}`;
  return [shell, [...flags, '-c', loop, 'dumptop', shell, ...flags, '-c', '--', command]];
}

export class Runner {
  private shell: ChildProcess | undefined;
  private settle: ((problem?: string) => void) | undefined;

  constructor(private readonly command: string) {
    this.start();
  }

  get isBusy(): boolean {
    return this.settle !== undefined;
  }

  /** Of the shell, its commands, and what they leave in the background. */
  get session(): number | undefined {
    return this.shell?.pid;
  }

  /** Resolves to what went wrong, if anything did. */
  run(event: WatchEvent): Promise<string | undefined> {
    return new Promise((resolve) => {
      this.settle = resolve;
      if (!this.shell) this.start();
      this.shell?.stdin?.write(encode(event));
    });
  }

  /** Ends the command with all that it has started. The next event gets a new shell. */
  kill(problem: string): void {
    const { session } = this;
    this.close();
    if (session !== undefined) unlessGone(() => process.kill(-session, 'SIGKILL'));
    this.finish(problem);
  }

  close(): void {
    this.shell?.stdin?.destroy();
    this.shell?.stdout?.destroy();
    this.shell?.unref();
    this.shell = undefined;
  }

  private start(): void {
    const cannotStart = (error: unknown): string => `could not be started: ${toFailure(error).message}`;
    try {
      // In a session of its own it misses the Ctrl-C that stops the watcher, and so gets the last events.
      const shell = spawn(...shellArguments(this.command), { detached: true, stdio: STDIO, env: shellEnvironment() });
      this.shell = shell;
      shell.on('error', (error) => this.shell === shell && this.kill(cannotStart(error)));
      shell.on('exit', () => this.shell === shell && this.kill('lost its shell'));
      const { pid, stdin, stdout } = shell;
      if (pid === undefined || !stdin || !stdout) return;
      stdin.on('error', () => {});
      createInterface({ input: stdout })
        .on('error', () => {})
        .on('line', (code) => this.finish(code === '0' ? undefined : `failed with exit code ${code}`));
      setPriority(pid, Math.min(NICENESS.most, getPriority() + NICENESS.added));
    } catch (error) {
      // A sandbox may forbid setpriority, and the shell is of use all the same.
      if (!this.shell) this.finish(cannotStart(error));
    }
  }

  private finish(problem: string | undefined): void {
    const { settle } = this;
    this.settle = undefined;
    settle?.(problem);
  }
}
