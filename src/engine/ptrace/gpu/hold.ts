// The hold of a process with a CUDA context, up to where its GPU's memory is in RAM and it can be dumped as any other.
// Its image has only the threads. From `lock` on, the note says so, and a restore finds out the rest from the driver.
import { RangeList } from '../../../areas/ranges.ts';
import { Failure } from '../../../errors.ts';
import type { ByteSink } from '../../../image/streams.ts';
import { readAreas } from '../../../proc/smaps.ts';
import type { Target } from '../../../proc/target.ts';
import { readWaitingSignal } from '../../../proc/waiting-signal.ts';
import { randomId } from '../../../sys/random.ts';
import { boundImageBytes } from '../../copy-pages.ts';
import type { Hold, HoldOptions, Observer, SegmentWriter } from '../../engine.ts';
import {
  checkCouldReturn,
  checkCpu,
  checkFitsInRam,
  checkMappings,
  type GpuUse,
  gpuRefusal,
  judgeUse,
} from '../../gpu/checks.ts';
import { Driver, DriverError, NoAnswer } from '../../gpu/driver.ts';
import { listDriverThreads } from '../../gpu/traces.ts';
import { hasXdpSocket } from '../../hazards/drivers.ts';
import { ringsAmong } from '../../hazards/io-uring.ts';
import { isAioQueue, listOpenFiles } from '../../hazards/subject.ts';
import type { PageSource } from '../../pages.ts';
import { writeInSegments, writeTables } from '../../write-segments.ts';
import { checkFiltersAreReadable } from '../checks/seccomp.ts';
import { encodeEngineData } from '../engine-data.ts';
import { PtraceHold } from '../hold.ts';
import { attach } from '../holding/attach.ts';
import { releaseRingWorkers } from '../holding/ring-workers.ts';
import { ALL_SIGNALS, type HeldThread, holdThread, stoppedThread } from '../holding/threads.ts';
import type { Note } from '../parking/note.ts';
import { checkCanPark, park } from '../parking/parking.ts';
import { setSignalMask } from '../ptrace.ts';
import { askForThread, checkIsThawed, DRIVER_TICKET, GpuProcess } from './driver-thread.ts';
import { checkCanUndo } from './undo.ts';

export class GpuHold implements Hold {
  readonly id = randomId();
  readonly maxImageBytes = boundImageBytes(0, 0);
  readonly memoryBytes = 0;
  private readonly driver: Driver;
  private driverTid = 0;
  private use: GpuUse = { device: '', bytes: 0 };
  private threads: readonly HeldThread[] = [];
  private tablesDigest = 0;

  static async take(target: Target, options: HoldOptions): Promise<GpuHold> {
    checkCpu();
    checkFiltersAreReadable(target.pid);
    const hold = new GpuHold(target, new GpuProcess(target.pid, releaseRingWorkers(await attach(target))), options);
    try {
      hold.checkProcess();
      // Whatever would refuse the process after its Checkpoint must do so before its Lock.
      const { attachment } = hold.process;
      const borrowed = { ...attachment, [Symbol.dispose]() {} };
      const stopped = attachment.tids.map(stoppedThread);
      await using _trial = await PtraceHold.take(target, borrowed, stopped, { ...options, ignoresGpu: true });
      return hold;
    } catch (error) {
      await hold[Symbol.asyncDispose]();
      throw error;
    }
  }

  private constructor(
    private readonly target: Target,
    private readonly process: GpuProcess,
    private readonly options: HoldOptions,
  ) {
    this.driver = new Driver(target.pid);
  }

  get gpuBytes(): number {
    return this.use.bytes;
  }

  get gpuDevice(): string {
    return this.use.device;
  }

  /** The last refusals, which change nothing. `members` are all that are dumped as one with the process. */
  async checkWithDriver(members: readonly number[]): Promise<void> {
    const { driver, process, target } = this;
    // Only the Restore needs cuInit, and then it would be too late to learn that it fails.
    using rehearsal = new Driver(target.pid);
    const canRestore = rehearsal.init();
    await this.checkUse(members);
    const candidates = listDriverThreads(target.pid);
    try {
      await canRestore;
      this.driverTid = await process.letAnswer(candidates, async () => {
        const state = await driver.readState();
        if (state !== 'running') throw new Failure('refused', `its GPU was found ${state}, and is left as it is`);
        return askForThread(driver, candidates);
      });
    } catch (error) {
      throw error instanceof DriverError || error instanceof NoAnswer ? new Failure('refused', error.message) : error;
    }
    checkCanUndo(stoppedThread(this.driverTid), process.attachment.slot.stub);
  }

  /** The process runs meanwhile, so all that was checked is checked again. */
  async lock(members: readonly number[]): Promise<void> {
    this.process.attachment.slot.write(this.noteOf('locking'));
    await this.process.letAnswer([this.driverTid], () => this.driver.call('Lock'));
    this.checkProcess();
    await this.checkUse(members);
  }

  async saveThreads(sink: ByteSink, observer: Observer): Promise<SegmentWriter> {
    const { target, id, driverTid, use } = this;
    const { tids, slot } = this.process.attachment;
    this.threads = [driverTid, ...tids.filter((tid) => tid !== driverTid)].map((tid) => this.holdThread(tid));
    checkCanPark(this.threads, slot.stub);
    const engineData = encodeEngineData({ threads: this.threads, free: new RangeList(), gpuDevice: use.device });
    const pages = this.noPages();
    const { writer, tablesDigest } = await writeTables({ ...target, id, gpuBytes: use.bytes }, pages, engineData, sink);
    this.tablesDigest = tablesDigest;
    return writeInSegments(pages, writer, observer, async () => {});
  }

  /** All but the driver's thread. A hold would end with dumptop, and a thread that runs while the GPU is away crashes. */
  async park(): Promise<void> {
    const { slot } = this.process.attachment;
    slot.write(this.noteOf('leaving'));
    setSignalMask(this.driverTid, ALL_SIGNALS);
    await park(this.threads.slice(DRIVER_TICKET + 1), slot.stub, DRIVER_TICKET + 1);
  }

  /** Moves the GPU's memory into the process, and gives the hold that dumps it. This one must outlive that. */
  async checkpoint(): Promise<PtraceHold> {
    const { driver, driverTid, process, target, options, use } = this;
    await process.letAnswer([driverTid], () => driver.call('Checkpoint'));
    driver[Symbol.dispose]();
    const [first, ...parked] = this.threads as [HeldThread, ...HeldThread[]];
    const known = new Set(this.threads.map(({ tid }) => tid));
    const newcomers = process.attachment.tids.filter((tid) => !known.has(tid)).map((tid) => this.holdThread(tid));
    // Each keeps its ticket, so that either image fits a parked thread.
    const threads = [{ ...this.holdThread(driverTid), signalMask: first.signalMask }, ...parked, ...newcomers];
    return PtraceHold.afterCheckpoint(target, { ...process.attachment, [Symbol.dispose]() {} }, threads, options, use);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _attachment = this.process.attachment;
    using _driver = this.driver;
  }

  private holdThread(tid: number): HeldThread {
    return holdThread(stoppedThread(tid), this.process.attachment.memory);
  }

  private checkProcess(): void {
    const { pid } = this.target;
    const { tid, tids } = this.process.attachment;
    checkIsThawed(tid);
    const areas = readAreas(tid);
    checkMappings(areas);
    if (listDriverThreads(pid).length === 0) throw gpuRefusal("it has no thread that answers for the GPU's driver");
    // Finding pinned pages takes calls in place, which lead a thread back to the program.
    const files = listOpenFiles(tids);
    if (ringsAmong(files).length > 0 || areas.some(isAioQueue) || hasXdpSocket(files))
      throw gpuRefusal('it uses io_uring, Linux AIO or XDP beside its GPU');
    // The driver's thread would take it, although the job is stopped.
    const signal = readWaitingSignal(pid);
    if (signal) throw new Failure('refused', `${signal.name} waits for it, and its GPU can't go unless it runs`);
  }

  private async checkUse(members: readonly number[]): Promise<void> {
    const survey = await this.driver.survey();
    this.use = judgeUse(this.target.pid, members, survey);
    checkCouldReturn(this.use, survey);
    this.driver.gpuBytes = this.use.bytes;
    checkFitsInRam(this.target, this.use);
  }

  /** An image lists at least one area. */
  private noPages(): PageSource {
    const { stub } = this.process.attachment.slot;
    const { start = 0, end = 0 } = readAreas(this.driverTid).find((area) => area.end > stub) ?? {};
    const verdict = { action: 'skip', reason: 'kernel' } as const;
    return {
      save: new RangeList(),
      saveBytes: 0,
      sections: [{ firstRun: 0, endRun: 0, keepsZeros: false }],
      listAreas: () => [{ start, end, pgoff: 0n, permissions: 'r-xp', fileBacked: false, name: '[vdso]', verdict }],
      read: async () => {},
      findSwapper: () => undefined,
    };
  }

  private noteOf(gpuStep: Note['gpuStep']): Note {
    const { id, tablesDigest } = this;
    return { phase: 'parking', extent: 'whole', id, tablesDigest, digest: 0, pages: 0, gpuStep };
  }
}
