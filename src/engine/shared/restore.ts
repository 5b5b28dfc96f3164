// Putting shared memory back, before any process that has it runs.
import { clip, type Range } from '../../areas/ranges.ts';
import { Failure } from '../../errors.ts';
import { damaged, IMAGE_PAGE_BYTES, type ImageArea, type ImageHeader, MAX_RECORD_BYTES } from '../../image/format.ts';
import { ImageReader } from '../../image/reader.ts';
import type { ByteSource } from '../../image/streams.ts';
import { readMachine } from '../../proc/machine.ts';
import { readStat } from '../../proc/stat.ts';
import { CAP_SYS_PTRACE, hasCapability } from '../../proc/status.ts';
import { findTarget, isPidFree, type Target } from '../../proc/target.ts';
import { alignedBuffer } from '../../sys/buffers.ts';
import { FillAllowance } from '../allowance.ts';
import type { FillOptions, Observer } from '../engine.ts';
import { stretchesOf } from '../memory.ts';
import { isParked, readState } from '../state.ts';
import { decodeContents, deviceOf } from './contents.ts';
import { readPageSizes } from './huge-pages.ts';
import { describeLateOpeners } from './late-openers.ts';
import { isPartOf, type Member, type SharedPart } from './member.ts';
import { findObjectsOn, type SharedObject } from './objects.ts';
import { findWritable, isWritable } from './offsets.ts';
import { listsAllProcesses } from './outsiders.ts';
import { Refill, writeToFile } from './refill.ts';

/** Memory that will be charged to the cgroup of a process. */
export interface Charge {
  readonly target: Target;
  readonly bytes: number;
}

/** Disposal frees again what it has written, unless `release` has begun. */
export class SharedRestore implements AsyncDisposable {
  /** Members say `isOut` one by one, before the first page is freed, and stop saying it after the last is back. */
  isMissing: boolean;
  private refills: readonly Refill[] = [];
  private readonly allowances = new Map<number, FillAllowance>();

  /** `members` are all the living processes whose notes name this part, held. */
  constructor(
    readonly sharedPart: SharedPart,
    readonly members: readonly Member[],
    private readonly options: FillOptions,
  ) {
    this.isMissing = members.every((member) => member.readSharedPart()?.isOut);
  }

  /** Reads an image's shared part. `admit` hears how much memory that will take, and throws to refuse. Returns warnings. */
  async fill(source: ByteSource, observer: Observer, admit: (charges: Charge[]) => void): Promise<string[]> {
    // Each member's count was written once that much was durable, and before any of it was freed.
    const { records, fingerprint } = this.sharedPart;
    const reader = await ImageReader.open(source, records === undefined ? undefined : { records });
    const { header } = reader;
    const sharers = this.checkIsIn(header);
    const areas: ImageArea[] = [];
    const tables = await reader.readTables((area) => areas.push(area));
    if (fingerprint && tables.digest !== fingerprint.tablesDigest) throw damaged('it has been altered');
    this.checkAllAreHeld(header);
    const { keys, saved } = decodeContents(tables.engineData, header.areaCount);
    const pids = this.members.map(({ target }) => target.pid);
    const objects = new Map(
      findObjectsOn(
        pids,
        keys.flatMap((key) => deviceOf(key) ?? []),
      ).map((one) => [one.key, one]),
    );
    this.refills = areas.map((area, at) => {
      const span: Range = [area.start, Math.min(area.end, fingerprint?.endAddress ?? area.end)];
      const freed = fingerprint && saved && [...saved.touching(span)].map((range) => clip(range, span));
      return new Refill(area, objects.get(keys[at] ?? ''), freed);
    });
    // Where no holder has ended, nothing can be gone.
    if (pids.length >= sharers.length && this.refills.some(({ object }) => !object))
      throw new Failure('failed', 'its shared memory could not be found', 'Restore it as the user who dumped it.');
    admit(this.listCharges(header));
    await this.copyIn(reader, observer);
    const { digest } = await reader.end();
    if (fingerprint && digest !== fingerprint.digest) throw damaged('it has been altered');
    for (const refill of this.refills) refill.clearRest();
    this.isMissing = false;
    return describeLateOpeners(this.refills, pids);
  }

  /** Returns the processes that share the memory. */
  checkIsIn(header: ImageHeader): readonly number[] {
    if (header.sharers && isPartOf(this.sharedPart, header)) return header.sharers;
    throw new Failure('bad-image', `the image of ${header.pid} does not hold its shared memory`);
  }

  /** From here on any member may run, and none will lay the image over the memory again. */
  release(): void {
    if (this.isMissing) throw new Error('expected the shared memory to be back');
    this.refills = [];
    for (const member of this.members)
      if (member.readSharedPart()?.isOut) member.writeSharedPart({ ...this.sharedPart, isOut: false });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const pageBytesOf = readPageSizes();
    for (const refill of this.refills) {
      try {
        refill.freeAgain(pageBytesOf);
      } catch {
        // The pages stay, and the next restore writes over them.
      }
    }
  }

  /** A member that is missed now would later lay the image over what the others have written since. */
  private checkAllAreHeld({ sharers = [], pidNamespace }: ImageHeader): void {
    const isInSight = (pid: number): boolean => {
      const stat = readStat(pid);
      if (!stat) return isPidFree(pid);
      const state = readState(stat);
      return isParked(state) ? state.sharedPart?.idPrefix !== this.sharedPart.idPrefix : state.kind !== 'unknown';
    };
    const others = sharers.filter((pid) => !this.members.some(({ target }) => target.pid === pid));
    const isSure =
      pidNamespace === readMachine().pidNamespace
        ? others.every(isInSight)
        : listsAllProcesses() && hasCapability(CAP_SYS_PTRACE);
    if (isSure || this.members.length >= sharers.length) return;
    throw new Failure(
      'permission',
      "it shares memory with dumped processes that can't be seen from here",
      'Restore it as root, outside any container.',
    );
  }

  /** Each object is charged to the process that `write` goes through. */
  private listCharges({ maxPages }: ImageHeader): Charge[] {
    const byPayer = new Map<number, number>();
    let missingBytes = 0;
    let presentBytes = 0;
    for (const { object, missingBytes: bytes } of this.refills) {
      const payer = object?.holdings.find(({ mappings }) => mappings.some(isWritable))?.pid ?? process.pid;
      byPayer.set(payer, (byPayer.get(payer) ?? 0) + bytes);
      missingBytes += bytes;
      presentBytes += object?.bytes ?? 0;
    }
    // Without the file, or the list that earlier releases don't write, only the total of all objects is known.
    const knowsFreed =
      this.sharedPart.fingerprint !== undefined && this.refills.every(({ object }) => !object || object.file);
    const scale = knowsFreed
      ? 1
      : Math.min(1, Math.max(0, maxPages * IMAGE_PAGE_BYTES - presentBytes) / (missingBytes || 1));
    return [...byPayer].map(([pid, bytes]) => ({ target: findTarget(pid), bytes: Math.round(bytes * scale) }));
  }

  private async copyIn(reader: ImageReader, observer: Observer): Promise<void> {
    const spare = alignedBuffer(MAX_RECORD_BYTES);
    let index = 0;
    for (let record = await reader.readPages(spare); record; record = await reader.readPages(spare)) {
      using data = record.data;
      observer.signal.throwIfAborted();
      for (const [address, bytes] of stretchesOf(record.runs, data.parts, 0)) {
        while ((this.refills[index] as Refill).area.end <= address) index++;
        const refill = this.refills[index] as Refill;
        const { area, object } = refill;
        const offset = address - area.start;
        if (!refill.wasFreed([offset, offset + bytes.length]))
          throw damaged('it has shared pages that never left memory');
        refill.expect(offset, bytes);
        for (let at = 0; object && at < bytes.length; ) at += this.write(object, offset + at, bytes.subarray(at));
      }
      observer.advance(data.length);
    }
  }

  /** Through a member's mapping where there is one, so that the application's cgroup is charged. Returns the bytes done. */
  private write(object: SharedObject, offset: number, bytes: Buffer): number {
    for (const { pid, mappings } of object.holdings) {
      const range = findWritable(mappings, [offset, offset + bytes.length]);
      const member = range && this.members.find(({ target }) => target.pid === pid);
      if (!range || !member) continue;
      const [start, end] = range;
      this.writeWithCare(pid, start, bytes.subarray(0, end - start), (address, part) => {
        if (!member.memory.write(address, part)) writeToFile(object, offset + address - start, part);
      });
      return end - start;
    }
    this.writeWithCare(process.pid, offset, bytes, (at, part) => writeToFile(object, at, part));
    return bytes.length;
  }

  private writeWithCare(pid: number, at: number, bytes: Buffer, write: (at: number, bytes: Buffer) => void): void {
    const allowance = this.allowances.get(pid) ?? new FillAllowance(findTarget(pid));
    this.allowances.set(pid, allowance);
    if (this.options.force) write(at, bytes);
    else allowance.writeWithCare(at, bytes, write);
  }
}
