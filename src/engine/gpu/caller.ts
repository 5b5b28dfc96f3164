// dist/gpu-caller.js: makes the calls of NVIDIA's libraries for driver.ts. A call may never return, and only a process
// of its own can be ended in one.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { toFailure } from '../../errors.ts';
import { bindChecked, type CFunction, koffi, lazily } from '../../sys/libc.ts';
import { surveyGpus } from './survey.ts';

export type Action = 'Lock' | 'Checkpoint' | 'Restore' | 'Unlock';
export type Question = 'GetState' | 'GetRestoreThreadId';
export type Request =
  | { readonly call: 'survey' | 'init' }
  | { readonly call: Action | Question; readonly pid: number; readonly timeoutMs?: number };

export interface Answer {
  /** The driver's number for its error, or 0. */
  readonly code: number;
  readonly value?: unknown;
  /** Why the call could not be made. */
  readonly obstacle?: string;
}

const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;
const ARGUMENT_BYTES = 64;

const libcuda = lazily(() => koffi().load('libcuda.so.1'));
const functionOf = (prototype: string): CFunction => libcuda().func(prototype) as unknown as CFunction;

function answer(request: Request): Answer {
  if (!('pid' in request))
    return request.call === 'init' ? { code: functionOf('int cuInit(int)')(0) } : { code: 0, value: surveyGpus() };
  const bytes = Buffer.alloc(ARGUMENT_BYTES);
  bytes.writeUInt32LE(request.timeoutMs ?? 0);
  const code = functionOf(`int cuCheckpointProcess${request.call}(int, void *)`)(request.pid, bytes);
  return { code, value: bytes.readInt32LE() };
}

function serve(): void {
  // A call that came after dumptop's death could undo what the next dumptop has done. Requests come only after this line.
  bindChecked('int prctl(int, long, long, long, long)')(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
  process.on('message', (request: Request) => {
    try {
      process.send?.(answer(request));
    } catch (error) {
      process.send?.({ code: -1, obstacle: toFailure(error).message });
    }
  });
  process.send?.({ code: 0 });
}

/** The question waits behind a Lock that has yet to land, however long that takes. */
function restoreOnceAnswered(pid: number): void {
  if (answer({ call: 'GetState', pid }).code !== 0) return;
  const program = join(import.meta.dirname, 'dumptop.js');
  spawnSync(process.execPath, [...process.execArgv, program, 'restore', String(pid)], { stdio: 'ignore' });
}

// It would open Node's debugger.
process.on('SIGUSR1', () => {});
if (process.send) serve();
else restoreOnceAnswered(Number(process.argv[2]));
