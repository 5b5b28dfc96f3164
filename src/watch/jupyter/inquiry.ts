// The watcher's side of asking a Jupyter server. It only starts children and reads their one word, and never waits.
import { spawn } from 'node:child_process';
import { findProgram, NO_DEBUGGER } from '../../client/program.ts';
import { toFailure } from '../../errors.ts';
import type { Sleeper } from '../../operations/wake/deadlines.ts';
import type { Target } from '../../proc/target.ts';
import { ANSWER_MS, type Answer, parseAnswer, VETOES } from './answers.ts';
import { findKernel, isIpykernel } from './kernel.ts';

export const AWAITING_SERVER = 'its Jupyter server has yet to say whether it is busy';
const TIMED_TASK = 'an asyncio task in it waits for a timer';
const SLEEPING_THREAD = 'a thread in it sleeps between steps, and a cell may be waiting for that thread';

/** Each child is a Node. */
const MOST_AT_ONCE = 2;
/** A veto stands for the idle time, and at least this long. */
const LEAST_VETO_MS = 5000;
const TURN_MS = 250;
const MOST_CHARACTERS = 100;
const NEVER = Number.POSITIVE_INFINITY;

/** The users who have a child. One that has stopped its child, or hung it on a disk, gets no other until that has ended. */
const owners = new Set<number>();
let awaited = 0;

/** Before Python 3.11, `time.sleep` is a `select` on nothing. */
function isInShortSleep({ awaited, hasTick }: Sleeper): boolean {
  return hasTick && (awaited.kind === 'time' || (awaited.kind === 'descriptors' && awaited.interests.length === 0));
}

function hasTurn(uid: number): boolean {
  return !owners.has(uid) && awaited < MOST_AT_ONCE;
}

function askInChild({ pid, uid }: Target): Promise<Answer> {
  owners.add(uid);
  awaited++;
  return new Promise<Answer>((resolve) => {
    const words = [NO_DEBUGGER, findProgram(), 'ask-jupyter', String(pid)];
    const child = spawn(process.execPath, words, {
      cwd: '/',
      env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
      detached: true,
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    const timer = setTimeout(() => {
      resolve('silent');
      child.kill('SIGKILL');
    }, ANSWER_MS).unref();
    let text = '';
    child.on('error', () => resolve('silent'));
    child.on('close', () => {
      clearTimeout(timer);
      owners.delete(uid);
      resolve(parseAnswer(text));
    });
    child.stdout?.on('data', (piece) => (text = (text + piece).slice(0, MOST_CHARACTERS)));
    // The watcher ends without waiting for it.
    child.unref();
    (child.stdout as { unref?(): void } | null)?.unref?.();
  })
    .catch((): Answer => {
      owners.delete(uid);
      return 'silent';
    })
    .finally(() => awaited--);
}

interface Question {
  readonly askedAt: number;
  veto?: string;
  /** When to put it again, if the process has not worked by then. */
  againAt: number;
}

/**
 * What the server of one process says of it, if the process is a Jupyter kernel. A cell that awaits a timer looks to the
 * operating system just like an idle kernel.
 */
export class Inquiry {
  private last?: Question;
  private isIpykernel = false;

  constructor(
    private readonly target: Target,
    private readonly idleForMs: number,
  ) {}

  /**
   * Why the process must be left alone, as far as `update` has found. A server's "idle" proves nothing: it follows any
   * request, such as a widget's in the middle of a cell. But ipykernel sets no timer of its own in its main thread, and
   * only one of its own threads sleeps: the one that watches its parent.
   */
  findVeto(sleepers: readonly Sleeper[]): string | undefined {
    if (this.last?.veto || !this.isIpykernel) return this.last?.veto;
    if (sleepers.some(({ tid, hasTick }) => hasTick && tid === this.target.pid)) return TIMED_TASK;
    return sleepers.filter(isInShortSleep).length > 1 ? SLEEPING_THREAD : undefined;
  }

  /** Only input starts a cell, so an answer holds until the process next works. */
  forgetBefore(workedAt: number): void {
    if (this.last && this.last.askedAt < workedAt) this.last = undefined;
  }

  /** For when nothing else keeps the process from a dump. */
  update(now: number): void {
    if (this.last && now < this.last.againAt) return;
    // An earlier veto stands until the answer comes.
    const question: Question = { askedAt: now, veto: this.last?.veto ?? AWAITING_SERVER, againAt: NEVER };
    const settle = (veto: string | undefined): void => {
      question.veto = veto;
      question.againAt = veto ? performance.now() + Math.max(this.idleForMs, LEAST_VETO_MS) : NEVER;
    };
    this.last = question;
    try {
      this.isIpykernel = isIpykernel(this.target.pid);
      if (!findKernel(this.target.pid)) settle(undefined);
      else if (!hasTurn(this.target.uid)) question.againAt = now + TURN_MS;
      else void askInChild(this.target).then((answer) => settle(answer === 'idle' ? undefined : VETOES[answer]));
    } catch (error) {
      settle(`it may be a Jupyter kernel, and can't be read: ${toFailure(error).message}`);
    }
  }
}
