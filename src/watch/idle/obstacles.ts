// Why a quiet process is not idle. It is idle only if all that it waits for is known, and can wake it.

import type { Interest } from '../../operations/wake/awaited.ts';
import type { Outlook, Sleeper } from '../../operations/wake/deadlines.ts';
import { INPUTS } from '../../operations/wake/descriptor-kinds.ts';
import type { Descriptors } from '../../operations/wake/descriptors.ts';
import { EPOLLOUT } from '../../operations/wake/epoll.ts';
import { isAnyWanted, isUnlisted, listLocks } from '../../operations/wake/locks.ts';
import { findMainThread, isGoProgram } from '../../operations/wake/runtimes.ts';
import { canNoticeChildren } from '../../operations/wake/signals.ts';
import { isListening, isWritable, readPeerPid } from '../../operations/wake/socket-state.ts';
import { identifyFile } from '../../proc/file-identity.ts';
import { field } from '../../proc/read.ts';
import { readLiveChildren } from './children.ts';

export const WORKING = 'it sleeps between steps, and no input can end that sleep';

/** `tfd:        5 events:       19 data:                5  pos:0 ino:4d2 sdev:9` */
const EPOLL_MEMBER = /^tfd: *(\d+) events: *(\w+) .* ino:(\w+)/gm;
/** A member of the one-shot kind has none of these once it has fired. */
const EVENT_BITS = 0xffff;
/** Stands for a file that is in an epoll set, although its descriptor has been closed. */
const CLOSED = -1;

/** The descriptors that each thread waits on, with the members of each epoll set in place of the set. */
class Interests {
  private readonly members = new Map<number, readonly Interest[]>();

  constructor(private readonly descriptors: Descriptors) {}

  of({ awaited }: Sleeper): readonly Interest[] {
    if (awaited.kind !== 'descriptors') return [];
    const found = [...awaited.interests];
    const seen = new Set<number>();
    for (const { fd } of found) {
      if (this.descriptors.kindOf(fd) !== 'epoll' || seen.has(fd)) continue;
      seen.add(fd);
      for (const member of this.membersOf(fd)) found.push(member);
    }
    return found.filter(({ fd }) => !seen.has(fd));
  }

  private membersOf(set: number): readonly Interest[] {
    const { descriptors } = this;
    const members =
      this.members.get(set) ??
      Array.from(descriptors.readInfo(set).matchAll(EPOLL_MEMBER), ([, fd, events, inode]) => ({
        fd: identifyFile(descriptors.pathOf(Number(fd)))?.inode === `${BigInt(`0x${inode}`)}` ? Number(fd) : CLOSED,
        events: Number(`0x${events}`) & EVENT_BITS,
      })).filter(({ events }) => events !== 0);
    this.members.set(set, members);
    return members;
  }
}

/** libuv keeps one in its epoll set. A request in flight may need the process to run before it completes. */
function isEmptyRing(info: string): boolean {
  const submitted = field(info, 'SqTail');
  return submitted !== undefined && submitted === field(info, 'CqTail') && !/^ +op=/m.test(info);
}

function describeUnheard({ fd, events }: Interest, descriptors: Descriptors): string | undefined {
  const kind = descriptors.kindOf(fd);
  if (!kind || (kind === 'ring' && !isEmptyRing(descriptors.readInfo(fd)))) {
    return `on ${descriptors.links.get(fd) ?? 'a file whose descriptor is closed'}`;
  }
  // Some event loops always ask for EPOLLOUT, even of what is never written to.
  const isFull = (copy: number): boolean => !isWritable(copy) && !isListening(copy);
  const mayWrite = events & EPOLLOUT && INPUTS.includes(kind) && descriptors.isOpenFor(fd, 'writing');
  return mayWrite && descriptors.withCopy(fd, isFull) ? `to write to its descriptor ${fd}` : undefined;
}

/** Tells which descriptors are a way in from another process. An event loop's pipe or socket pair to itself is none. */
function testForInput(pid: number, descriptors: Descriptors): (interest: Interest) => boolean {
  const written = descriptors
    .ofKinds(['pipe'])
    .filter((fd) => descriptors.links.get(fd)?.startsWith('pipe:') && descriptors.isOpenFor(fd, 'writing'));
  const ownPipes = new Set(written.map((fd) => descriptors.links.get(fd)));
  return ({ fd }) => {
    const kind = descriptors.kindOf(fd);
    if (kind === 'socket') return !!descriptors.withCopy(fd, (copy) => isListening(copy) || readPeerPid(copy) !== pid);
    return kind !== undefined && INPUTS.includes(kind) && !ownPipes.has(descriptors.links.get(fd));
  };
}

/** A supervisor holds a listening socket that it leaves to its workers to wait on. */
function isSupervisor(pid: number, awaited: readonly Interest[], descriptors: Descriptors): boolean {
  const own = new Set(awaited.map(({ fd }) => fd));
  const isForWorkers = (fd: number): boolean => !own.has(fd) && !!descriptors.withCopy(fd, isListening);
  return readLiveChildren(pid) !== '' && descriptors.ofKinds(['socket']).some(isForWorkers);
}

/**
 * A short timeout is only a tick in a process that is waiting for input. A server's main thread does so while a helper
 * sleeps between rounds of housekeeping. A main thread that sleeps, or waits for a thread that sleeps, is at work.
 * An event loop that listens only to itself is asleep.
 */
function isWorking(
  pid: number,
  { sleepers, tickingTimers }: Outlook,
  interests: Interests,
  descriptors: Descriptors,
): boolean {
  const threads = sleepers.map((sleeper) => {
    const awaited = interests.of(sleeper);
    return { tid: sleeper.tid, awaited, hasTick: sleeper.hasTick || awaited.some(({ fd }) => tickingTimers.has(fd)) };
  });
  if (!threads.some(({ hasTick }) => hasTick)) return false;
  if (isGoProgram(pid)) return true;
  const all = threads.flatMap(({ awaited }) => awaited);
  const supervises = isSupervisor(pid, all, descriptors);
  const isInput = testForInput(pid, descriptors);
  // ZeroMQ and others hand input to the thread that waits for it through an eventfd.
  const mayBringInput = (interest: Interest): boolean => {
    const kind = descriptors.kindOf(interest.fd);
    return kind === 'event' || (supervises && kind !== 'timer') || isInput(interest);
  };
  const main = findMainThread(
    pid,
    threads.map(({ tid }) => tid),
  );
  const isMainPolling = threads.some(({ tid, awaited }) => tid === main && awaited.some(mayBringInput));
  if (!isMainPolling && threads.some(({ hasTick, awaited }) => hasTick && !awaited.some(mayBringInput))) return true;
  return !supervises && !all.some(isInput);
}

function findUnheardWait(
  sleepers: readonly Sleeper[],
  interests: Interests,
  descriptors: Descriptors,
): string | undefined {
  for (const { awaited } of sleepers) {
    if (awaited.kind === 'unknown') return awaited.what;
    if (awaited.kind === 'child' && !canNoticeChildren(descriptors.tid)) return 'for a child, with SIGCHLD put aside';
  }
  for (const interest of new Set(sleepers.flatMap((sleeper) => interests.of(sleeper)))) {
    const unheard = describeUnheard(interest, descriptors);
    if (unheard) return unheard;
  }
  return undefined;
}

export function findObstacle(pid: number, outlook: Outlook, descriptors: Descriptors): string | undefined {
  const interests = new Interests(descriptors);
  const unheard = findUnheardWait(outlook.sleepers, interests, descriptors);
  if (unheard) return `it waits ${unheard}, and the watcher can't tell when that wait ends`;
  if (outlook.restartingCall) return `a dump would make the timeout of its ${outlook.restartingCall} start again`;
  if (outlook.isComplete && isWorking(pid, outlook, interests, descriptors)) return WORKING;
  const locks = listLocks(descriptors);
  if (locks.some(isUnlisted)) return "it holds a lock whose waiters the watcher can't see";
  return isAnyWanted(locks) ? 'another process waits for a lock that it holds' : undefined;
}
