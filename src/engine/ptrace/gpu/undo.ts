// A Restore that fails leaves the driver in the process stuck for good, unless the process is made as it was before:
// its descriptors, its mappings, its private memory and the registers of the driver's thread.
import type { Call } from '../../../arch/cpu.ts';
import { cpu } from '../../../arch/index.ts';
import { intersect, type Range, subtract, unite } from '../../../areas/ranges.ts';
import { Failure } from '../../../errors.ts';
import type { ImageArea } from '../../../image/format.ts';
import { PAGE_BYTES } from '../../../proc/page.ts';
import { isFileBacked, readAreas } from '../../../proc/smaps.ts';
import { isGpuDevice } from '../../gpu/devices.ts';
import { listOpenFiles } from '../../hazards/subject.ts';
import { readPlan } from '../../plan.ts';
import { forbiddenCall } from '../checks/seccomp.ts';
import type { Attachment } from '../holding/attach.ts';
import type { StoppedThread } from '../holding/threads.ts';
import { inject } from '../parking/inject.ts';
import { getRegisters, getRseq } from '../ptrace.ts';
import { DRIVER_TICKET } from './driver-thread.ts';
import { PageCopy, PIECE_BYTES } from './page-copy.ts';

const PROT = { none: 0, readWrite: 3 } as const;
/** MAP_PRIVATE, MAP_FIXED, MAP_ANONYMOUS and MAP_NORESERVE. */
const OVER_WHAT_IS_THERE = 0x4032;
const MADV_DONTNEED = 4;
/** Areas that a dump skips, although they are ordinary memory of the process's own. */
const OWN_ALL_THE_SAME = new Set(['locked', 'removable-file', 'patched-code']);

const closing = (fd: number): Call => ({ name: 'close', args: [fd] });
const freeing = ([start, end]: Range): Call => ({ name: 'madvise', args: [start, end - start, MADV_DONTNEED] });
const mapping = ([start, end]: Range, protection: number): Call => ({
  name: 'mmap',
  args: [start, end - start, protection, OVER_WHAT_IS_THERE, -1, 0],
});
const rangeOf = ({ start, end }: Pick<ImageArea, 'start' | 'end'>): Range => [start, end];

export function checkCanUndo({ filters }: StoppedThread, stub: number): void {
  const page: Range = [PAGE_BYTES, 2 * PAGE_BYTES];
  for (const call of [closing(3), freeing(page), mapping(page, PROT.none), mapping(page, PROT.readWrite)])
    if (!filters.allow(call, stub + cpu().stub.park)) throw forbiddenCall(call.name);
}

/** The driver's thread makes it, and is parked afterwards. */
async function callAsDriver(tid: number, stub: number, call: Call): Promise<void> {
  await inject(tid, getRegisters(tid).parked(stub, DRIVER_TICKET, call));
  const { result } = getRegisters(tid);
  if (result < 0 && call.name === 'mmap')
    throw new Failure('failed', `a failed Restore can't be undone: mmap gave error ${-result}`);
}

export function isPlainMemory(area: Pick<ImageArea, 'permissions' | 'fileBacked'>): boolean {
  return area.permissions === 'rw-p' && !area.fileBacked;
}

/** What a process had before a Restore. Only one that has no image of its memory can have had a device. */
export interface Layout {
  /** Its plain memory, which it needs again. */
  readonly memory: readonly Range[];
  readonly fds?: ReadonlySet<number>;
  /** Where its mappings of the GPU's devices start. */
  readonly devices?: ReadonlySet<number>;
}

/** Those that a Restore has opened. */
export async function removeDevices(tid: number, stub: number, { memory, fds, devices }: Layout): Promise<void> {
  const areas = readAreas(tid);
  const kept = areas.filter((area) => !isGpuDevice(area) && area.permissions !== '---p').map(rangeOf);
  const added = areas.filter((area) => isGpuDevice(area) && !devices?.has(area.start));
  const calls = [
    ...added.map((area) => mapping(rangeOf(area), PROT.none)),
    ...subtract(memory, kept).map((range) => mapping(range, PROT.readWrite)),
    ...listOpenFiles([tid])
      .filter((file) => isGpuDevice(file) && !fds?.has(file.fd))
      .map(({ fd }) => closing(fd)),
  ];
  for (const call of calls) await callAsDriver(tid, stub, call);
}

function findOwnPages(tid: number): Range[] {
  const { areas, save } = readPlan(tid, { includeShared: true });
  const writable = areas.filter(({ area }) => /^rw.p$/.test(area.permissions));
  const skipped = writable.filter(
    ({ area, verdict }) =>
      verdict.action === 'skip' && OWN_ALL_THE_SAME.has(verdict.reason) && area.anonBytes + area.swapBytes > 0,
  );
  const rangesOf = (some: typeof areas): Range[] => some.map(({ area }) => rangeOf(area));
  return unite([...intersect([...save], rangesOf(writable)), ...rangesOf(skipped)]);
}

/** What a process has that no image has. It lasts only as long as dumptop does. */
export class Snapshot implements Layout, Disposable {
  readonly memory: readonly Range[];
  readonly fds: ReadonlySet<number>;
  readonly devices: ReadonlySet<number>;
  private readonly addresses: readonly Range[];
  private readonly copy: PageCopy;
  private readonly pages: readonly Range[];

  /** `inImage` are the addresses that the image can put back. */
  constructor({ tid, memory }: Attachment, inImage: readonly Range[]) {
    const areas = readAreas(tid);
    this.fds = new Set(listOpenFiles([tid]).map(({ fd }) => fd));
    this.devices = new Set(areas.filter(isGpuDevice).map(({ start }) => start));
    this.memory = areas.filter((area) => isPlainMemory({ ...area, fileBacked: isFileBacked(area) })).map(rangeOf);
    this.addresses = subtract(areas.map(rangeOf), inImage);
    this.pages = intersect(findOwnPages(tid), this.addresses);
    this.copy = new PageCopy(memory, this.pages);
  }

  [Symbol.dispose](): void {
    this.copy[Symbol.dispose]();
  }

  /** After `removeDevices`. It writes only the pages that differ, so the others stay shared with any forked worker. */
  async putBack({ tids, memory, slot }: Attachment, driverTid: number): Promise<void> {
    const opened = listOpenFiles([driverTid]).filter(({ fd }) => !this.fds.has(fd));
    const written = subtract(intersect(findOwnPages(driverTid), this.addresses), this.pages);
    for (const call of [...opened.map(({ fd }) => closing(fd)), ...written.map(freeing)])
      await callAsDriver(driverTid, slot.stub, call);
    // The kernel keeps the number of each thread's CPU there.
    const rseqs = tids.map(getRseq).filter(({ address }) => address !== 0);
    const current = rseqs.map(({ address, bytes }) => [address, memory.peek(address, Buffer.alloc(bytes))] as const);
    const now = Buffer.allocUnsafeSlow(PIECE_BYTES);
    for (const [address, bytes] of this.copy.read()) {
      memory.peek(address, now.subarray(0, bytes.length));
      for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
        const page = bytes.subarray(at, at + PAGE_BYTES);
        if (!page.equals(now.subarray(at, at + PAGE_BYTES))) memory.poke(address + at, page);
      }
    }
    for (const [address, bytes] of current) memory.poke(address, bytes);
  }
}
