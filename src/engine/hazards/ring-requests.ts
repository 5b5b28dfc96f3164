// Whether a ring has a request in flight that could read or write the process's memory. No kernel lists them all, so
// each one that was submitted must be accounted for: as complete, or as a poll or a timeout, which write only to the ring.
import { field } from '../../proc/read.ts';
import { sum } from '../../text/figures.ts';

export interface Submission {
  readonly opcode: number;
  /** The program's own `user_data`. */
  readonly tag: bigint;
}

export interface Completion {
  readonly tag: bigint;
  readonly flags: number;
}

/** The entries that the two queues still show: the latest of each, read or not. */
export interface History {
  readonly submissions: readonly Submission[];
  readonly completions: readonly Completion[];
}

/**
 * `working`: the kernel may finish them while the process is held. `waiting`: they wait for a peer, or for the program
 * itself. `uncountable`: some have completed several times, and the queue no longer shows how often.
 */
export type Requests = 'harmless' | 'working' | 'waiting' | 'uncountable';

const OPCODE = { nop: 0, poll: 6, timeout: 11, linkedTimeout: 15 } as const;
/** The request will complete again. */
const CQE_F_MORE = 2;

const isFinal = ({ flags }: Completion): boolean => !(flags & CQE_F_MORE);
const isTimeout = ({ opcode }: Submission): boolean => opcode === OPCODE.timeout || opcode === OPCODE.linkedTimeout;

/** Completions that wait for room in the queue. */
function parseOverflow(info: string): Completion[] {
  const lines = info.slice(info.lastIndexOf('\nCqOverflowList:')).matchAll(/^ {2}user_data=(\d+), .*flags=(\w+)$/gm);
  return [...lines].map(([, tag = '', flags = '']) => ({ tag: BigInt(tag), flags: Number.parseInt(flags, 16) }));
}

function parseArmedOpcodes(info: string): number[] {
  const lines = info.slice(info.lastIndexOf('\nPollList:')).matchAll(/^ {2}op=(\d+),/gm);
  return [...lines].map(([, opcode]) => Number(opcode));
}

/** At least this many of them are in flight: too few completions have their tags. */
function countUnanswered(submissions: readonly Submission[], finals: readonly Completion[]): number {
  const open = new Map<bigint, number>();
  for (const { tag } of submissions) open.set(tag, (open.get(tag) ?? 0) + 1);
  for (const { tag } of finals) if (open.get(tag)) open.set(tag, (open.get(tag) ?? 0) - 1);
  return sum(open.values(), (count) => count);
}

/** `info` is the ring's fdinfo, read before the history. It is empty, or lists no polls, while the ring is locked. */
export function judgeRequests(info: string, history: History): Requests {
  const number = (name: string): number => Number(field(info, name));
  const armed = parseArmedOpcodes(info);
  if (number('SqTail') !== number('SqHead') || armed.some((opcode) => opcode !== OPCODE.poll)) return 'waiting';
  const overflow = parseOverflow(info);
  const completions = [...history.completions, ...overflow];
  const finals = completions.filter(isFinal);
  const repeats = completions.length - finals.length;
  if (repeats > 0 && number('CachedCqTail') > number('CqMask') + 1) return 'uncountable';
  const harmless = armed.length + countUnanswered(history.submissions.filter(isTimeout), finals);
  const inFlight = (number('CachedSqHead') - number('CachedCqTail') - overflow.length + repeats) | 0;
  // A message from another ring, or a tagged buffer's release, completes with no request, and could even out the counts.
  const submissions = history.submissions.filter(({ opcode }) => opcode !== OPCODE.nop);
  if (inFlight < harmless) return 'uncountable';
  return inFlight === harmless && countUnanswered(submissions, finals) <= harmless ? 'harmless' : 'working';
}
