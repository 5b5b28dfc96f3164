// The store's records, put right by what the processes say of themselves.
import { listParked, type ParkedProcess, readParked } from '../engine/state.ts';
import { type Machine, readMachine } from '../proc/machine.ts';
import { findLiveThread, readStat } from '../proc/stat.ts';
import { isAlive } from '../proc/target.ts';
import type { DumpRecord } from '../store/record.ts';
import { sum } from '../text/figures.ts';
import { type DumpState, stateOf } from './dump-state.ts';

/** Finds who waits for an image by its id alone. It reads the machine once, at the first question. */
export class Waiters {
  private byIdPrefix?: Map<string, ParkedProcess[]>;

  ownersOf(id: string): ParkedProcess[] {
    return this.near(id).filter(({ parked }) => parked.id === id);
  }

  /** Those whose shared memory is in it. */
  sharersOf(id: string): ParkedProcess[] {
    return this.near(id).filter(({ parked }) => parked.sharedPart?.isOut && id.startsWith(parked.sharedPart.idPrefix));
  }

  waitFor(id: string): boolean {
    return this.ownersOf(id).length > 0 || this.sharersOf(id).length > 0;
  }

  private near(id: string): readonly ParkedProcess[] {
    const prefixOf = (text: string): string => text.slice(0, 8);
    if (!this.byIdPrefix) {
      const found = new Map<string, ParkedProcess[]>();
      for (const one of listParked()) {
        const { id: own, sharedPart } = one.parked;
        for (const key of new Set([own, sharedPart?.idPrefix ?? own].map(prefixOf)))
          if (!found.get(key)?.push(one)) found.set(key, [one]);
      }
      this.byIdPrefix = found;
    }
    return this.byIdPrefix.get(prefixOf(id)) ?? [];
  }
}

export interface CheckedRecord {
  readonly record: DumpRecord;
  readonly state: DumpState;
}

function isInDoubt({ record, state }: CheckedRecord, here: Machine): boolean {
  // A container's record has the PIDs that its dumper saw, and so have the notes of its processes.
  if (record.pidNamespace !== here.pidNamespace) return false;
  return state === 'dumped' ? !isAlive(record) : !(record.writer && isAlive(record.writer));
}

function correct(checked: CheckedRecord, waiters: Waiters): CheckedRecord {
  const { record } = checked;
  // A note is its user's to write, and must not lead another user's record astray.
  const owner = waiters.ownersOf(record.id).find(({ target }) => target.uid === record.uid);
  if (owner) return { record: { ...record, ...owner.target, engine: owner.parked.engine }, state: 'dumped' };
  const sharers = waiters.sharersOf(record.id).filter(({ target }) => target.uid === record.uid);
  const pid = sharers[0]?.parked.sharedPart?.imagePid;
  if (pid === undefined || (checked.state === 'dumped' && pid === record.pid)) return checked;
  const pids = new Set([...(record.sharers ?? []), ...sharers.map(({ target }) => target.pid)]);
  return { record: { ...record, pid, sharers: [...pids] }, state: 'shared' };
}

/** A size beyond the address space of its processes is unknown. Whoever believed it would wait for room for ever. */
function withPossibleSizes(record: DumpRecord): DumpRecord {
  const spaceOf = (pid: number): number =>
    readStat(findLiveThread(pid) ?? pid)?.virtualBytes ?? Number.POSITIVE_INFINITY;
  // An image has tables beside its pages, and a process's page tables are freed too.
  const mostBytes = sum(record.sharers ?? [record.pid], (pid) => 2 * spaceOf(pid));
  const wrong = (['memoryBytes', 'freedBytes'] as const).filter((key) => (record[key] ?? 0) > mostBytes);
  return { ...record, ...Object.fromEntries(wrong.map((key) => [key, undefined])) };
}

/** For whoever waits for room. The process knows what it lacks, except for the shared memory that is in its image. */
export function withSizeFromProcess(record: DumpRecord): DumpRecord {
  const parked = record.sharers ? undefined : readParked(record.pid);
  if (parked?.id !== record.id) return record;
  return { ...record, memoryBytes: parked.missingBytes, freedBytes: parked.missingBytes };
}

/** The machine is searched only if a record does not lead to its process. */
export function checkRecords(records: readonly DumpRecord[]): CheckedRecord[] {
  const here = readMachine();
  const waiters = new Waiters();
  return records
    .map((record) => ({ record, state: stateOf(record, here) }))
    .map((checked) => (isInDoubt(checked, here) ? correct(checked, waiters) : checked))
    .map(({ record, state }) => ({ state, record: state === 'dumped' ? withPossibleSizes(record) : record }));
}

/** For a caller that asks often, and needs no states: it looks into no process that a record names rightly. */
export function correctRecords(records: readonly DumpRecord[]): DumpRecord[] {
  const astray = checkRecords(records.filter((record) => !isAlive(record)));
  const corrected = new Map(astray.map(({ record }) => [record.id, record]));
  return records.map((record) => corrected.get(record.id) ?? withPossibleSizes(record));
}
