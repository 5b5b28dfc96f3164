// Giving a process its GPU again, while all its threads but the driver's stay parked.
import type { Range } from '../../../areas/ranges.ts';
import { Failure } from '../../../errors.ts';
import type { ImageArea } from '../../../image/format.ts';
import { findTarget } from '../../../proc/target.ts';
import type { FillOptions } from '../../engine.ts';
import { checkFit } from '../../fit.ts';
import { checkFitsOnGpu, type GpuUse, noRoomOnGpu } from '../../gpu/checks.ts';
import {
  Driver,
  DriverError,
  type DriverState,
  NoAnswer,
  OUT_OF_MEMORY,
  restoreOnceAnswered,
} from '../../gpu/driver.ts';
import { hasGpuDevice, listDriverThreads } from '../../gpu/traces.ts';
import type { ThreadState } from '../engine-data.ts';
import type { Attachment } from '../holding/attach.ts';
import type { Note } from '../parking/note.ts';
import { getRegisters, setRegisters, setSignalMask } from '../ptrace.ts';
import { askForThread, checkIsThawed, DRIVER_TICKET, GpuProcess } from './driver-thread.ts';
import { isPlainMemory, removeDevices, Snapshot } from './undo.ts';

/** What an image says of the GPU. */
export interface GpuImage {
  readonly use: GpuUse;
  readonly driverThread: ThreadState;
  readonly areas: readonly ImageArea[];
  /** The addresses whose pages the image can put back. */
  readonly freed: readonly Range[];
  /** The pages of zeros among those, which a fill doesn't write. */
  readonly zeroBytes: number;
}

/** The process was not yet parked, and has no image. A Lock may have landed, or may still. */
export async function unlockEarly(pid: number, attachment: Attachment): Promise<void> {
  checkIsThawed(attachment.tid);
  using driver = new Driver(pid);
  const driverTids = listDriverThreads(pid);
  // It has run since, and may have become another program.
  if (driverTids.length === 0) return;
  await new GpuProcess(pid, attachment).letAnswer(driverTids, async () => {
    try {
      if ((await driver.readState()) === 'locked') await driver.call('Unlock');
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      restoreOnceAnswered(pid);
      throw new Failure('failed', `${error.message}, so a dumptop stays behind to let the job go on once it does`);
    }
  });
}

export class GpuReturn implements Disposable {
  private readonly process: GpuProcess;
  private readonly driver: Driver;
  private readonly isReady: Promise<unknown>;
  private driverTid = 0;
  /** Unknown until the driver's thread has run, unless the process's memory is out. */
  private state: DriverState = 'checkpointed';

  constructor(
    pid: number,
    attachment: Attachment,
    private readonly image: GpuImage,
    private readonly options: FillOptions,
  ) {
    checkIsThawed(attachment.tid);
    this.process = new GpuProcess(pid, attachment);
    this.driver = new Driver(pid, image.use.bytes);
    this.isReady = this.driver.init();
  }

  get attachment(): Attachment {
    return this.process.attachment;
  }

  /** Before any page is read. It undoes what a killed restore has left, after which the note says `freeing` again. */
  async prepare(phase: Note['phase']): Promise<void> {
    const parkedDriver = this.attachment.tids.find(
      (tid) => this.process.isParked(tid) && getRegisters(tid).ticket === DRIVER_TICKET,
    );
    this.driverTid = parkedDriver ?? 0;
    if (phase === 'parking' && parkedDriver) this.releaseDriverThread();
    if (phase === 'parking' || !parkedDriver) await this.askDriver();
    if (!this.isAway) return;
    if (phase === 'parking' && this.state === 'failed') {
      throw new Failure(
        'failed',
        "the GPU's driver has failed inside it before it had an image, so that can't be undone",
        'Its threads stay parked, since they would crash without the GPU.',
      );
    }
    // A Checkpoint may leave a device that is not CUDA's, but such a job gets no further than `parking`.
    const isStuck = this.state === 'failed' || hasGpuDevice(this.driverTid);
    // In this phase the driver's thread is parked only before it has run, or by an undoing.
    if (phase === 'resuming' && (isStuck || parkedDriver)) await this.undoToImage();
    checkFitsOnGpu(this.image.use, await this.driver.survey());
  }

  /** With all memory there. If it fails, the process waits for another restore, in the phase that its note then says. */
  async run(): Promise<void> {
    if (this.isAway) await this.restore();
    if (this.state === 'locked') await this.process.letAnswer([this.driverTid], () => this.driver.call('Unlock'));
    setSignalMask(this.driverTid, this.image.driverThread.signalMask);
  }

  [Symbol.dispose](): void {
    this.driver[Symbol.dispose]();
  }

  private get isAway(): boolean {
    return this.state === 'checkpointed' || this.state === 'failed';
  }

  /** Its signals stay blocked, so that it runs none of the program's handlers. */
  private releaseDriverThread(): void {
    setRegisters(this.driverTid, this.image.driverThread.registers);
  }

  private async askDriver(): Promise<void> {
    const { process, driver } = this;
    const candidates = listDriverThreads(process.pid).filter((tid) => !process.isParked(tid));
    await process.letAnswer(candidates, async () => {
      this.state = await driver.readState({ mayBeCopying: true });
      this.driverTid = await askForThread(driver, candidates);
    });
  }

  private takeSnapshot(inImage: readonly Range[]): Snapshot | undefined {
    try {
      return new Snapshot(this.attachment, inImage);
    } catch (error) {
      if (this.options.force && error instanceof Failure && error.kind === 'no-room') return undefined;
      throw error;
    }
  }

  private async restore(): Promise<void> {
    const { process, driver, driverTid, image } = this;
    const { slot } = this.attachment;
    const phase = slot.read()?.phase;
    // While it is parking, nothing has been freed, and the image may have none of its memory.
    const hasImage = phase !== 'parking';
    using snapshot = this.takeSnapshot(hasImage ? image.freed : []);
    // The job itself would take them, to copy them to the GPU, so the OOM killer would take the job.
    const zeroBytes = Math.min(image.zeroBytes, image.use.bytes);
    if (zeroBytes > 0 && !this.options.force) checkFit([{ target: findTarget(process.pid), bytes: zeroBytes }]);
    const registers = getRegisters(driverTid);
    await this.isReady;
    checkFitsOnGpu(image.use, await driver.survey());
    if (phase === 'freeing') {
      slot.setPhase('resuming');
      slot.setFilling(false);
      this.releaseDriverThread();
    }
    try {
      await process.letAnswer([driverTid], () => driver.call('Restore'));
      this.state = 'locked';
    } catch (error) {
      if (!(error instanceof DriverError)) throw error;
      if (error.code !== OUT_OF_MEMORY && (await this.isBackAnyway())) return;
      if (hasImage) await this.undoToImage(snapshot);
      else if (snapshot) {
        await removeDevices(driverTid, slot.stub, snapshot);
        await snapshot.putBack(this.attachment, driverTid);
        setRegisters(driverTid, registers);
      }
      throw error.code === OUT_OF_MEMORY ? noRoomOnGpu('its GPU ran out of room during the restore') : error;
    }
  }

  /** An error may be the caller's own, and to undo a Restore that has succeeded would take the GPU from under the job. */
  private async isBackAnyway(): Promise<boolean> {
    const asking = (): Promise<DriverState> => this.driver.readState({ mayBeCopying: true });
    this.state = await this.process.letAnswer([this.driverTid], asking).catch((error) => {
      if (error instanceof DriverError) return 'failed' as const;
      throw error;
    });
    return !this.isAway;
  }

  /** The rest of the undoing is that of any restore that has failed: the pages are freed, and the next one fills them. */
  private async undoToImage(snapshot?: Snapshot): Promise<void> {
    const { driverTid, attachment, image, process } = this;
    const { slot, tids } = attachment;
    const stranger = tids.find((tid) => tid !== driverTid && !process.isParked(tid));
    if (stranger) throw new Failure('failed', `a failed Restore can't be undone: it has started thread ${stranger}`);
    setRegisters(driverTid, getRegisters(driverTid).parked(slot.stub, DRIVER_TICKET));
    const memory = image.areas.filter(isPlainMemory).map(({ start, end }): Range => [start, end]);
    await removeDevices(driverTid, slot.stub, { memory });
    await snapshot?.putBack(attachment, driverTid);
    const note = slot.read();
    if (note) slot.write({ ...note, phase: 'freeing', isFilling: true });
    this.state = 'checkpointed';
  }
}
