// Putting shared memory back, before any process that has it runs.
import { fstatSync, writeSync } from 'node:fs';
import { RangeList } from '../../areas/ranges.ts';
import { errorCode, Failure } from '../../errors.ts';
import { damaged, IMAGE_PAGE_BYTES, type ImageArea, type ImageHeader, MAX_RECORD_BYTES } from '../../image/format.ts';
import { ImageReader } from '../../image/reader.ts';
import type { ByteSource } from '../../image/streams.ts';
import { readMachine } from '../../proc/machine.ts';
import { readStat } from '../../proc/stat.ts';
import { CAP_SYS_PTRACE, hasCapability } from '../../proc/status.ts';
import { findTarget, isPidFree } from '../../proc/target.ts';
import { alignedBuffer } from '../../sys/buffers.ts';
import { punchHole } from '../../sys/holes.ts';
import { FillAllowance } from '../allowance.ts';
import type { FillOptions, Observer } from '../engine.ts';
import { readMark } from '../mark.ts';
import { stretchesOf } from '../memory.ts';
import { decodeKeys, deviceOf } from './keys.ts';
import { isTiedTo, type Member, type Tie } from './member.ts';
import { findObjectsOn, openThroughAny, type SharedObject } from './objects.ts';
import { findWritable } from './offsets.ts';
import { listsAllProcesses } from './outsiders.ts';

/** One area of the image, and the object that it stands for, unless that has gone with its last holder. */
interface Destination {
  readonly area: ImageArea;
  readonly object?: SharedObject;
  readonly written: RangeList;
}

/** Disposal frees again what it has written, unless `release` has begun. */
export class SharedRestore implements AsyncDisposable {
  /** Members say `isOut` one by one, before the first page is freed, and stop saying it after the last is back. */
  isMissing: boolean;
  private destinations: readonly Destination[] = [];
  private readonly allowances = new Map<number, FillAllowance>();

  /** `members` are all the living processes with this tie, held. */
  constructor(
    readonly tie: Tie,
    readonly members: readonly Member[],
    private readonly options: FillOptions,
  ) {
    this.isMissing = members.every((member) => member.readTie()?.isOut);
  }

  /** Reads an image's shared part. `admit` hears how much memory that will take, and throws to refuse. */
  async fill(source: ByteSource, observer: Observer, admit: (bytes: number) => void): Promise<void> {
    // Each member's count was written once that much was durable, and before any of it was freed.
    const { records } = this.tie;
    const reader = await ImageReader.open(source, records === undefined ? undefined : { records });
    const { header } = reader;
    const sharers = this.checkCarries(header);
    this.checkAllAreHeld(header);
    const areas: ImageArea[] = [];
    const keys = decodeKeys((await reader.readTables((area) => areas.push(area))).engineData, header.areaCount);
    const pids = this.members.map(({ target }) => target.pid);
    const objects = new Map(
      findObjectsOn(
        pids,
        keys.flatMap((key) => deviceOf(key) ?? []),
      ).map((one) => [one.key, one]),
    );
    this.destinations = areas.map((area, at) => ({
      area,
      object: objects.get(keys[at] ?? ''),
      written: new RangeList(),
    }));
    // Where no holder has ended, nothing can be gone.
    if (pids.length >= sharers.length && this.destinations.some(({ object }) => !object))
      throw new Failure('failed', 'its shared memory could not be found', 'Restore it as the user who dumped it.');
    const presentBytes = this.destinations.reduce((sum, { object }) => sum + (object?.bytes ?? 0), 0);
    admit(Math.max(0, header.maxPages * IMAGE_PAGE_BYTES - presentBytes));
    await this.copyIn(reader, observer);
    await reader.end();
    this.isMissing = false;
  }

  /** Returns the processes that share the memory. */
  checkCarries(header: ImageHeader): readonly number[] {
    if (header.sharers && isTiedTo(this.tie, header)) return header.sharers;
    throw new Failure('bad-image', `the image of ${header.pid} does not hold its shared memory`);
  }

  /** From here on any member may run, and none will lay the image over the memory again. */
  release(): void {
    if (this.isMissing) throw new Error('expected the shared memory to be back');
    this.destinations = [];
    for (const member of this.members) if (member.readTie()?.isOut) member.writeTie({ ...this.tie, isOut: false });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const { object, written } of this.destinations) {
      try {
        using file = object && openThroughAny(object, 'write');
        if (file) for (const range of written) punchHole(file.fd, ...range);
      } catch {
        // The pages stay, and the next restore writes over them.
      }
    }
  }

  /** A member that is missed now would later lay the image over what the others have written since. */
  private checkAllAreHeld({ sharers = [], pidNamespace }: ImageHeader): void {
    const isInSight = (pid: number): boolean => {
      const stat = readStat(pid);
      const mark = stat && readMark(stat);
      return stat ? mark !== 'unknown' && mark?.tie?.idPrefix !== this.tie.idPrefix : isPidFree(pid);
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

  private async copyIn(reader: ImageReader, observer: Observer): Promise<void> {
    const spare = alignedBuffer(MAX_RECORD_BYTES);
    let index = 0;
    for (let record = await reader.readPages(spare); record; record = await reader.readPages(spare)) {
      using data = record.data;
      observer.signal.throwIfAborted();
      for (const [address, bytes] of stretchesOf(record.runs, data.parts, 0)) {
        while ((this.destinations[index] as Destination).area.end <= address) index++;
        const { area, object, written } = this.destinations[index] as Destination;
        if (address + bytes.length > area.end) throw damaged('its shared memory overlaps');
        written.add(address - area.start, address - area.start + bytes.length);
        for (let at = 0; object && at < bytes.length; )
          at += this.write(object, address - area.start + at, bytes.subarray(at));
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
        if (!member.memory.write(address, part)) this.writeToFile(object, offset + address - start, part);
      });
      return end - start;
    }
    this.writeWithCare(process.pid, offset, bytes, (at, part) => this.writeToFile(object, at, part));
    return bytes.length;
  }

  private writeWithCare(pid: number, at: number, bytes: Buffer, write: (at: number, bytes: Buffer) => void): void {
    const allowance = this.allowances.get(pid) ?? new FillAllowance(findTarget(pid));
    this.allowances.set(pid, allowance);
    if (this.options.force) write(at, bytes);
    else allowance.writeWithCare(at, bytes, write);
  }

  private writeToFile(object: SharedObject, offset: number, bytes: Buffer): void {
    using file = openThroughAny(object, 'write');
    const remedy =
      object.kind === 'file' ? 'See that its file system has room, or restore it as root.' : 'Restore it as root.';
    if (!file) throw new Failure('failed', `its shared memory (${object.name}) can't be written`, remedy);
    // A file that has been cut short since would have lost these pages anyway.
    const length = Math.min(bytes.length, fstatSync(file.fd).size - offset);
    try {
      for (let at = 0; at < length; ) at += writeSync(file.fd, bytes, at, length - at, offset + at);
    } catch (error) {
      throw errorCode(error) === 'ENOSPC'
        ? new Failure('no-room', `the file system of ${object.name} is full`, 'Make room in it first.')
        : error;
    }
  }
}
