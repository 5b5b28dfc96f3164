// A dump or a restore, run as a child process: the watcher stays small, and survives whatever happens to it.
import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { Failure, toFailure } from '../errors.ts';
import type { ProcessId } from '../proc/target.ts';
import { READY } from './cue.ts';
import { ownProgram } from './self.ts';
import type { Storage } from './settings.ts';

/** A hung disk or `--pipe` command must not keep a process held for ever. */
const MAX_SILENCE_MS = 600_000;

function optional(flag: string, value: string | undefined): string[] {
  return value === undefined ? [] : [`${flag}=${value}`];
}

export function dumpArguments({ pid, startTicks }: ProcessId, label: string, storage: Storage): string[] {
  const { output, pipe, compress, engine, includeShared } = storage;
  const place = [...optional('--output', output), ...optional('--pipe', pipe)];
  const manner = [`--compress=${compress}`, `--engine=${engine}`, ...(includeShared ? ['--include-shared'] : [])];
  return ['dump', `${pid}`, `--expect=${pid}:${startTicks}`, '--on-cue', `--label=${label}`, ...place, ...manner];
}

export function restoreArguments(pid: number, { input, pipe }: { input?: string; pipe?: string }): string[] {
  return ['restore', `${pid}`, ...optional('--input', input), ...optional('--pipe', pipe)];
}

function parseReport<Report>(stdout: string): Report | Failure | undefined {
  try {
    // A --pipe command may have printed before it.
    const [report] = JSON.parse(stdout.trimEnd().split('\n').at(-1) ?? '');
    return report.error ? new Failure(report.error.kind, report.error.message, report.error.remedy) : report;
  } catch {
    return undefined;
  }
}

export class Errand<Report> {
  /** Never rejects. */
  readonly outcome: Promise<Report | Failure>;
  /** How long the child took to reach the process. */
  startMs?: number;
  private child?: ChildProcess;

  /** A child with `--on-cue` goes ahead once `onReady` has ended. */
  constructor(
    args: readonly string[],
    private readonly onReady?: () => Promise<void>,
  ) {
    this.outcome = this.run(args).catch(toFailure);
  }

  /** The child undoes its work, unless it is past the point of no return. */
  cancel(): void {
    if (!this.child?.killed) this.child?.kill('SIGTERM');
  }

  private async cue(startMs: number): Promise<void> {
    this.startMs = startMs;
    await this.onReady?.().catch(() => this.cancel());
    this.child?.stdin?.on('error', () => {}).end();
  }

  private async run(args: readonly string[]): Promise<Report | Failure> {
    const spawnedAt = performance.now();
    // In a session of its own, so that Ctrl-C reaches only the watcher.
    const child = spawn(process.execPath, [...ownProgram(), ...args, '--json', '--progress=json'], {
      detached: true,
      stdio: ['pipe', 'pipe', 'pipe'],
    });
    this.child = child;
    const closed = new Promise<string | number | null>((resolve, reject) => {
      child.on('error', reject).on('close', (exitCode, signal) => resolve(signal ?? exitCode));
    });
    const silence = setTimeout(() => this.cancel(), MAX_SILENCE_MS);
    let [stdout, complaint] = ['', ''];
    child.stdout?.setEncoding('utf8').on('data', (text) => {
      stdout += text;
    });
    if (child.stderr) {
      createInterface({ input: child.stderr }).on('line', (line) => {
        silence.refresh();
        if (line === READY) void this.cue(performance.now() - spawnedAt);
        else if (line.startsWith('dumptop: ')) complaint = line.replace(/^dumptop: |\.$/g, '');
      });
    }
    const ending = await closed.finally(() => clearTimeout(silence));
    const cause = complaint || `dumptop ${args[0]} ended with ${ending}`;
    return (
      parseReport<Report>(stdout) ??
      (child.killed ? new Failure('cancelled', 'cancelled') : new Failure('failed', cause))
    );
  }
}
