// Noticing input arrive for another process, without reading it or keeping its files open.
import { bind, callAsync } from '../../sys/libc.ts';
import { type DescriptorKind, INPUTS } from './descriptor-kinds.ts';
import type { Descriptors } from './descriptors.ts';
import { checkSpareSets, EPOLLET, EPOLLIN, EPOLLPRI, Epoll } from './epoll.ts';

const POLLFD_BYTES = 8;

const poll = bind('int poll(void *, unsigned long, int)');

export interface InputEvent {
  readonly fd: number;
  /** Otherwise it has hung up, as has a socket that was never connected. */
  readonly isReadable: boolean;
  readonly isTerminal: boolean;
}

/** What to ask of a descriptor. One that is only written to still reports the end of its reader. */
export function inputEventsOf(descriptors: Descriptors, fd: number): number {
  const isRead = descriptors.kindOf(fd) === 'socket' || descriptors.isOpenFor(fd, 'reading');
  return isRead ? EPOLLIN + EPOLLPRI : 0;
}

export class InputWatch implements Disposable {
  /** How many descriptors it has that can bring input from elsewhere. */
  size = 0;
  /** Edge-triggered, so old data is reported once. */
  private epoll?: Epoll;
  private readonly known = new Set<string>();
  private readonly terminals = new Set<number>();

  constructor(private readonly kinds: readonly DescriptorKind[]) {}

  /** Readable while there are events to take. poll passes over a negative one. */
  get fd(): number {
    return this.epoll?.fd ?? -1;
  }

  /** Adds the inputs that the process has opened since the last call. Any that has something to read is an event. */
  addNew(descriptors: Descriptors): void {
    if (!this.epoll) checkSpareSets(1);
    this.epoll ??= new Epoll();
    for (const fd of descriptors.ofKinds(this.kinds)) {
      const key = `${fd} ${descriptors.links.get(fd)}`;
      if (this.known.has(key)) continue;
      const events = inputEventsOf(descriptors, fd);
      if (!descriptors.withCopy(fd, (copy) => this.epoll?.add(copy, events + EPOLLET, fd))) continue;
      this.known.add(key);
      if (descriptors.kindOf(fd) === 'terminal') this.terminals.add(fd);
      else this.terminals.delete(fd);
      if (events && INPUTS.some((kind) => kind === descriptors.kindOf(fd))) this.size++;
    }
  }

  /** The inputs that something has happened to since the last call, by the process's own numbers. */
  takeEvents(): InputEvent[] {
    return (this.epoll?.take() ?? []).map(({ tag, events }) => ({
      fd: tag,
      isReadable: (events & EPOLLIN) !== 0,
      isTerminal: this.terminals.has(tag),
    }));
  }

  /** `addNew` starts from nothing after this. */
  [Symbol.dispose](): void {
    this.epoll?.[Symbol.dispose]();
    this.epoll = undefined;
    this.known.clear();
    this.size = 0;
  }
}

function toPollList(inputs: ReadonlyArray<Pick<InputWatch, 'fd'>>): Buffer {
  const list = Buffer.allocUnsafeSlow(inputs.length * POLLFD_BYTES).fill(0);
  inputs.forEach(({ fd }, index) => {
    list.writeInt32LE(fd, index * POLLFD_BYTES);
    list.writeInt16LE(EPOLLIN, index * POLLFD_BYTES + 4);
  });
  return list;
}

/** Those that may have an event now, by one system call for all. */
export function findReady(inputs: readonly InputWatch[]): Set<InputWatch> {
  if (inputs.length === 0) return new Set();
  const list = toPollList(inputs);
  const count = poll()(list, inputs.length, 0);
  const isReady = (_: InputWatch, index: number): boolean => list.readInt16LE(index * POLLFD_BYTES + 6) !== 0;
  return new Set(count < 0 ? inputs : count > 0 ? inputs.filter(isReady) : []);
}

/** Resolves when one of them has an event, or to false after `timeoutMs`. */
export async function awaitInput(inputs: ReadonlyArray<Pick<InputWatch, 'fd'>>, timeoutMs: number): Promise<boolean> {
  return (await callAsync(poll(), toPollList(inputs), inputs.length, Math.ceil(timeoutMs))) !== 0;
}
