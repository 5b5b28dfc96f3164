import { planSharedDump } from '../engine/shared/dump.ts';
import type { Cleanup } from '../sys/cleanup.ts';
import { sum } from '../text/figures.ts';
import { parseSize } from '../text/sizes.ts';
import { Draft, type DraftOptions } from './draft.ts';
import { onBehalfOf } from './failures.ts';
import type { Held } from './held.ts';
import type { RoomOptions } from './image-room.ts';
import type { OperationContext } from './progress.ts';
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

/** The processes of one dump. All are held before any is written, and parked before the memory that they share is freed. */
export class GroupDump {
  readonly transfers: Transfer[] = [];
  /** Those whose own memory is out. */
  readonly done = new Set<Transfer>();
  private readonly left: Left[] = [];

  constructor(
    private readonly options: GroupDumpOptions,
    private readonly context: OperationContext,
  ) {}

  /** Takes the room for every image. Shared memory goes last, and only if their own memory is not enough. */
  async prepare(held: readonly [Held, ...Held[]], drafts: Cleanup): Promise<void> {
    const { options, context } = this;
    const members = held.map(({ target, hold }) => ({
      pid: target.pid,
      member: hold.member,
      plan: hold.plan,
      isParked: Boolean(hold.from),
    }));
    const planned = await onBehalfOf(held[0].target, context.signal, () => planSharedDump(members, options));
    const ownBytes = sum(held, ({ hold }) => hold.memoryBytes);
    const amount = settleAmount(options.free, ownBytes + (planned.dump?.pages.saveBytes ?? 0));
    const shared = amount > ownBytes ? planned.dump : undefined;
    const tally = { freedBytes: 0, wantedBytes: amount, takesShared: shared !== undefined };
    if (amount > ownBytes) this.left.push(...planned.staying);
    for (const one of held) {
      const member = { ...one, shared: one.target.pid === shared?.sharers[0] ? shared : undefined };
      const draft = drafts.use(
        await onBehalfOf(one.target, context.signal, () => Draft.open(member, options, context)),
      );
      this.transfers.push(new Transfer(member, draft, tally, options, context));
    }
    let unplacedBytes = tally.wantedBytes;
    for (const transfer of this.inTurn)
      unplacedBytes -= await this.step(transfer, () => transfer.prepare(unplacedBytes));
  }

  /** What goes to a pipe can't be put back from there, so all of that is written before any is freed. */
  async run(): Promise<void> {
    for (const transfer of this.inTurn) {
      await this.step(transfer, () => transfer.write());
      if (transfer.freesAsItGoes) await this.freeOwn(transfer);
    }
    for (const transfer of this.transfers) await this.step(transfer, () => transfer.checkIntact());
    for (const transfer of this.transfers) if (!this.done.has(transfer)) await this.freeOwn(transfer);
    for (const transfer of this.transfers) this.left.push(...(await this.step(transfer, () => transfer.freeShared())));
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

  /** The one that carries the shared memory comes last. */
  private get inTurn(): Transfer[] {
    return this.transfers.toSorted((a, b) => Number(Boolean(a.held.shared)) - Number(Boolean(b.held.shared)));
  }

  private async freeOwn(transfer: Transfer): Promise<void> {
    await this.step(transfer, () => transfer.freeOwn());
    this.done.add(transfer);
  }

  private step<T>({ held }: Transfer, work: () => T | Promise<T>): Promise<T> {
    return onBehalfOf(held.target, this.context.signal, work);
  }
}
