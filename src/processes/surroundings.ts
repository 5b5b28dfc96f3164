import { field, readText } from '../proc/read.ts';
import { type Stat, TICK_MS } from '../proc/stat.ts';
import { nameTerminal, readCwd, readNotebook, readPorts, readStartMs } from '../proc/surroundings.ts';
import { restAfter } from '../sys/rest.ts';

interface Subject {
  readonly tid: number;
  readonly ppid: number;
  /** Another object whenever the process has changed. */
  readonly stat: Stat;
}

/** A process can change its folder or open a port with no trace in its stat, but seldom does. */
const LIFE_MS = { changed: 1000, unchanged: 10_000 } as const;
/** A reading is kept for at least this many times as long as it took. */
const REST_FACTOR = 2000;

/** Reads when it is asked, unless the last reading is fresh. */
function recalling<Value>(subject: Subject, read: (tid: number) => Value): () => Value | undefined {
  let last: { value: Value; stat: Stat; at: number; tookMs: number } | undefined;
  return () => {
    const { tid, stat } = subject;
    if (stat.isKernelThread) return undefined;
    const at = performance.now();
    const lifeMs = stat === last?.stat ? LIFE_MS.unchanged : LIFE_MS.changed;
    const pace = { leastMs: lifeMs, mostMs: LIFE_MS.unchanged, factor: REST_FACTOR };
    if (!last || at - last.at > restAfter(last.tookMs, pace)) {
      last = { value: read(tid), stat, at, tookMs: performance.now() - at };
    }
    return last.value;
  };
}

/** What tells a process from its like. Each part is read only when it is shown, or a filter asks for it. */
export interface Surroundings {
  cwd(): string | undefined;
  /** That of a Jupyter kernel, and of whatever the kernel has started. */
  notebook(): string | undefined;
  ports(): readonly number[] | undefined;
  terminal(): string | undefined;
  startMs(): number | undefined;
  parentName(): string | undefined;
}

export function surroundingsOf(subject: Subject): Surroundings {
  return {
    cwd: recalling(subject, readCwd),
    notebook: recalling(subject, readNotebook),
    ports: recalling(subject, readPorts),
    terminal: () => nameTerminal(subject.stat.terminal),
    startMs: () => readStartMs(subject.stat.startTicks * TICK_MS),
    // Unlike its stat, the parent's status waits for no lock.
    parentName: recalling(subject, () => field(readText(`/proc/${subject.ppid}/status`) ?? '', 'Name')),
  };
}
