// Ways in which something other than the process's own threads can reach its pages. Pinned pages can be found, and stay.
// For any other way, the ptrace engine refuses the process.
import { Failure } from '../../errors.ts';
import { readStatus } from '../../proc/status.ts';
import { formatBytes } from '../../text/sizes.ts';
import { directIoPins, findHiddenAio } from './aio.ts';
import { findDriver, hasXdpSocket } from './drivers.ts';
import { hasRingOutOfSight, readPins, ringsAmong } from './io-uring.ts';
import { boundRingCopies } from './ring-pins.ts';
import { findSharer } from './sharing.ts';
import { isAioQueue, type Subject } from './subject.ts';

export interface Pinning {
  /** Who may have pinned pages, to follow "it" in a message. */
  readonly cause: string;
  /** An upper bound on what a fork copies for it. It is 0 where the kernel would show none. */
  readonly bytes: number;
}

/** Nothing counts a process's direct I/O in flight. */
const AIO_BYTES = 256 * 2 ** 20;

export function pinnedRefusal(cause: string): Failure {
  return new Failure('refused', `${cause}, and the pages in use can't be told from the rest`);
}

/** It comes before any call in place, whose code the other process would share. */
export function checkHasNoSharer(pid: number, tid: number): void {
  const sharer = findSharer(pid, tid);
  if (sharer) throw new Failure('refused', `it shares its address space with process ${sharer}`);
}

/** For a held process whose rings have settled. It throws the refusal, if there is one. */
export function checkHazards(subject: Subject): Pinning | undefined {
  const { pid, tid, files, areas } = subject;
  const usesAio = areas.some(isAioQueue);
  const cause = findDriver(subject) ?? (usesAio ? findHiddenAio(subject) : undefined);
  if (cause) throw pinnedRefusal(cause);
  if (hasRingOutOfSight(subject)) throw pinnedRefusal('it uses an io_uring that it has no descriptor of');

  const pinnedBytes = readStatus(tid)?.pinnedBytes ?? 0;
  const rings = ringsAmong(files).flatMap((ring) => readPins(pid, ring) ?? []);
  const ringMayPin = rings.length > 0;
  // Whatever pinned them may do more than that.
  if (pinnedBytes && !ringMayPin) throw pinnedRefusal(`it has ${formatBytes(pinnedBytes)} pinned for I/O`);
  if (hasXdpSocket(files)) return { cause: 'has an XDP socket', bytes: Infinity };
  const ringBytes = ringMayPin ? boundRingCopies(rings, pinnedBytes, areas) : 0;
  if (usesAio) return { cause: 'uses Linux AIO', bytes: ringBytes + (directIoPins() ? AIO_BYTES : 0) };
  return ringMayPin ? { cause: 'uses io_uring', bytes: ringBytes } : undefined;
}
