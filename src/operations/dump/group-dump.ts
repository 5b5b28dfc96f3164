import { planSharedDump } from '../../engine/shared/dump.ts';
import type { Cleanup } from '../../sys/cleanup.ts';
import { sum } from '../../text/figures.ts';
import { parseSize } from '../../text/sizes.ts';
import { onBehalfOf } from '../failures.ts';
import type { OperationContext } from '../progress.ts';
import { Draft, type DraftOptions } from './draft.ts';
import type { Held } from './held.ts';
import type { RoomOptions } from './image-room.ts';
import { describeStaying, type Left } from './staying.ts';
import { Transfer } from './transfer.ts';

export interface GroupDumpOptions extends DraftOptions, RoomOptions {
  /** Stop once this much is back: a size or a percentage. */
  readonly free?: string;
}

/** Infinite for all. A percentage is of all that the dump could write. */
function settleAmount(free: string | undefined, memoryBytes: number): number {
  const bytes = free === undefined ? memoryBytes : parseSize(free, memoryBytes);
  return bytes < memoryBytes ? bytes : Number.POSITIVE_INFINITY;
}

/** Partly dumped processes stay with those that they first went with. */
function nameGroup(held: readonly [Held, ...Held[]]): string {
  return held.find(({ earlier }) => earlier?.record.group)?.earlier?.record.group ?? held[0].hold.id;
}

/** The processes of one dump. All are held before any is written, and parked before the memory that they share is freed. */
export class GroupDump {
  /** The one that carries the shared memory comes last. */
  readonly transfers: Transfer[] = [];
  private pids: readonly number[] = [];
  private readonly done = new Set<Transfer>();
  private readonly left: Left[] = [];

  constructor(
    private readonly options: GroupDumpOptions,
    private readonly context: OperationContext,
  ) {}

  /** Takes the room for every image. Shared memory goes last, and only if their own memory is not enough. */
  async prepare(held: readonly [Held, ...Held[]], drafts: Cleanup): Promise<void> {
    const { options, context } = this;
    const planned = await onBehalfOf(held[0].target, context.signal, () => planSharedDump(held, options));
    const ownBytes = sum(held, ({ hold }) => hold.memoryBytes);
    const amount = settleAmount(options.free, ownBytes + (planned.dump?.pages.saveBytes ?? 0));
    const shared = amount > ownBytes ? planned.dump : undefined;
    const tally = { freedBytes: 0, wantedBytes: amount, takesShared: shared !== undefined };
    if (amount > ownBytes) this.left.push(...planned.staying);
    const carrier = held.find(({ target }) => target.pid === shared?.sharers[0]);
    const group = held.length > 1 ? nameGroup(held) : undefined;
    let unplacedBytes = amount;
    this.pids = held.map(({ target }) => target.pid);
    for (const one of [...held.filter((other) => other !== carrier), ...(carrier ? [{ ...carrier, shared }] : [])]) {
      const draft = drafts.use(await onBehalfOf(one.target, context.signal, () => Draft.open(one, options, context)));
      if (group) draft.record = { ...draft.record, group };
      const transfer = new Transfer(one, draft, tally, options, context);
      this.transfers.push(transfer);
      unplacedBytes -= await this.step(transfer, () => transfer.prepare(unplacedBytes));
    }
  }

  /** What goes to a pipe can't be put back from there, so all of that is written before any is freed. */
  async run(): Promise<void> {
    for (const transfer of this.transfers) {
      await this.step(transfer, () => transfer.write());
      if (transfer.freesAsItGoes) await this.freeOwn(transfer);
    }
    for (const transfer of this.transfers) await this.step(transfer, () => transfer.checkIntact());
    for (const transfer of this.transfers) if (!this.done.has(transfer)) await this.freeOwn(transfer);
    for (const transfer of this.transfers) this.left.push(...(await this.step(transfer, () => transfer.freeShared())));
  }

  /** Those whose own memory has gone out, in the order in which they were held. */
  listDone(): Transfer[] {
    const byPid = new Map([...this.done].map((transfer) => [transfer.held.target.pid, transfer]));
    return this.pids.flatMap((pid) => byPid.get(pid) ?? []);
  }

  describeStaying(): Promise<string[]> {
    if (this.transfers.some(({ remainingBytes }) => remainingBytes > 0)) return Promise.resolve([]);
    const dumped = this.transfers.map(({ held, freedBytes, memory }) => ({
      pid: held.target.pid,
      freedBytes,
      forkedBytes: memory.forkedBytes,
    }));
    return describeStaying(dumped, this.left);
  }

  private async freeOwn(transfer: Transfer): Promise<void> {
    await this.step(transfer, () => transfer.freeOwn());
    this.done.add(transfer);
  }

  private step<T>({ held }: Transfer, work: () => T | Promise<T>): Promise<T> {
    return onBehalfOf(held.target, this.context.signal, work);
  }
}
