// Which process may have which image. A note is its process's to write, and root's store has every user's memory. So
// a note only leads to an image, and what entitles the process to that image is the header, which root wrote.
import { uptime } from 'node:os';
import { Failure } from '../../errors.ts';
import type { ImageHeader } from '../../image/format.ts';
import { servedCaller } from '../../proc/caller.ts';
import { readMachine } from '../../proc/machine.ts';
import { TICK_MS } from '../../proc/stat.ts';
import { CAP_SYS_PTRACE, hasCapability } from '../../proc/status.ts';
import type { Target } from '../../proc/target.ts';
import type { Dump } from '../../processes/dumps.ts';
import type { DumpRecord } from '../../store/record.ts';
import { Store } from '../../store/store.ts';
import { nameOf } from '../../text/names.ts';

type Header = Pick<ImageHeader, 'pid' | 'uid' | 'startTicks' | 'pidNamespace' | 'sharers'> & { createdMs?: number };

const IF_SURE = 'If you know that it is the right image, name it with --input.';

/** An ordinary user's dumptop has nothing to give that the user's processes could not take. */
export function guardsImages(): boolean {
  return process.geteuid?.() === 0 || hasCapability(CAP_SYS_PTRACE);
}

/** A time namespace shifts start times, but a process that took over a PID has started after the dump. */
function predates({ startTicks }: Target, { createdMs = 0 }: Header): boolean {
  return Date.now() - uptime() * 1000 + startTicks * TICK_MS <= createdMs;
}

const hasOurPids = ({ pidNamespace }: Header): boolean => pidNamespace === readMachine().pidNamespace;

function names(header: Header, target: Target): boolean {
  const [isPid, isOwner] = [header.pid === target.pid, header.uid === target.uid];
  const isStart = header.startTicks === target.startTicks;
  if (isPid && isOwner && isStart) return true;
  if (servedCaller()) return false;
  // A dumptop in a container saw other PIDs, and perhaps other users.
  return hasOurPids(header)
    ? isPid && isOwner && predates(target, header)
    : isStart || (isOwner && predates(target, header));
}

export function checkEntitled(target: Target, header: Header): void {
  if (!guardsImages() || names(header, target)) return;
  throw new Failure('permission', 'it asks for an image that was not made of it', servedCaller() ? '' : IF_SURE);
}

/** What an administrator or the watcher has dumped stays dumped until they say otherwise. */
export function mayCallerRestore(record: DumpRecord | undefined): boolean {
  const caller = servedCaller();
  return !caller || (record?.isServed === true && record.dumperUid === caller.uid);
}

export function checkCallerDumped(record: DumpRecord | undefined): void {
  if (mayCallerRestore(record)) return;
  throw new Failure('permission', 'the service did not dump it for you', 'Ask whoever dumped it to restore it.');
}

/** The record stands in for an image that is not in the store. */
async function readHeaderOf(dump: Dump): Promise<Header> {
  using store = Store.open();
  return (dump.record && (await store?.headerOf(dump.record))) ?? dump;
}

/** To pass over one that may be a true member would let it lay the image over newer memory later. */
function refuseAny([doubtful]: readonly Target[]): void {
  if (!doubtful) return;
  const cause = `${nameOf(doubtful)} asks for shared memory, and nothing shows that it was taken from it`;
  throw new Failure('permission', cause, servedCaller() ? '' : IF_SURE);
}

/**
 * Of the other processes whose notes name the shared memory in `image`, those that have a part in it. A false member
 * could be given that memory, or could say that it is back when it is not.
 */
export async function chooseSharers<Other extends { readonly target: Target }>(
  held: readonly Target[],
  others: readonly Other[],
  image: Dump | undefined,
  dumps: readonly Dump[],
): Promise<readonly Other[]> {
  if (!guardsImages()) return others;
  if (!image) {
    refuseAny(others.map(({ target }) => target).filter((other) => !held.some(({ uid }) => uid === other.uid)));
    return others;
  }
  checkCallerDumped(image.record);
  const header = await readHeaderOf(image);
  if (!hasOurPids(header)) return others;
  const isListed = ({ pid }: Target): boolean => header.sharers?.includes(pid) === true;
  const wentWithIt = (target: Target): boolean =>
    image.group !== undefined &&
    dumps.some(({ group, pid, uid }) => group === image.group && pid === target.pid && uid === target.uid);
  const listed = others.filter(({ target }) => isListed(target));
  const members = [...held, ...listed.map(({ target }) => target)];
  // Any one of these shows that it has not taken over a member's PID. The clock can be set, and a record can be lost.
  const isOriginal = (target: Target): boolean =>
    target.uid === header.uid || wentWithIt(target) || predates(target, header);
  refuseAny(members.filter((target) => !isListed(target) || !isOriginal(target)));
  return listed;
}
