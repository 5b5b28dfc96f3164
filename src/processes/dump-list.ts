import { statSync } from 'node:fs';
import { looksParked } from '../engine/state.ts';
import { toFailure } from '../errors.ts';
import { readMachine } from '../proc/machine.ts';
import { unlessGone } from '../proc/read.ts';
import { storePath } from '../store/store.ts';
import { type Dump, listDumps, withWaitingSignal } from './dumps.ts';
import { listNoticed } from './noticed.ts';
import type { ProcessTable } from './table.ts';

const LIFE_MS = 15_000;

/** What is dumped: the store's records, joined with the parked processes that the table has found. */
export class DumpList {
  dumps: readonly Dump[] = [];
  /** Why the store can't be read, if it can't. */
  problem = '';
  /** The whole store, whatever `-p` says. */
  recorded: readonly Dump[] = [];
  private signature = '';
  private readAt = Number.NEGATIVE_INFINITY;
  private readonly here = readMachine();

  constructor(public only?: readonly number[]) {}

  async refresh(table: ProcessTable): Promise<void> {
    const waiting = table.processes.filter((process) => process.parked !== undefined);
    // Where this user may not look into a process, its blocked signals are the only sign of a dump by the service.
    const suspects = table.processes.filter((process) => process.parked !== undefined || looksParked(process));
    await this.readRecords(table, suspects.map(({ key }) => key).join());
    const noticed = (await listNoticed(this.only)).filter(({ id }) => !this.recorded.some((one) => one.id === id));
    const known = [...this.recorded, ...noticed];
    const unrecorded = waiting.flatMap(({ pid, startTicks, name, uid, parked }): Dump[] => {
      if (!parked || known.some(({ id }) => id === parked.id)) return [];
      const target = { pid, startTicks, name, uid };
      return [{ ...target, ...parked, ...this.here, state: 'dumped', place: 'unknown', isMissing: false }];
    });
    const dumps = [...known.filter(({ pid }) => this.only?.includes(pid) ?? true), ...unrecorded].map(
      withWaitingSignal,
    );
    for (const { pid } of this.dumps) Object.assign(table.find(pid) ?? {}, { dump: undefined });
    for (const dump of dumps) {
      const process = table.find(dump.pid);
      if (dump.state === 'dumped' && process?.startTicks === dump.startTicks) process.dump = dump;
    }
    this.dumps = dumps;
  }

  /** Checking a record means looking into its process, so that is done only when something has moved. */
  private async readRecords(table: ProcessTable, parkedKeys: string): Promise<void> {
    const now = performance.now();
    try {
      const sizes = this.recorded.map(({ pid, state }) => state === 'dumped' && table.find(pid)?.rssBytes);
      const signature = [
        unlessGone(() => statSync(storePath(), { throwIfNoEntry: false }))?.mtimeMs,
        parkedKeys,
        sizes,
      ].join();
      const isWriting = this.recorded.some(({ state }) => state === 'writing');
      if (signature === this.signature && !isWriting && now - this.readAt < LIFE_MS) return;
      [this.signature, this.readAt] = [signature, now];
      [this.recorded, this.problem] = [await listDumps({ scan: false }), ''];
    } catch (error) {
      [this.recorded, this.problem] = [[], toFailure(error).message];
    }
  }
}
