// Taking more from a partly dumped process. It has not run since, so what the first dump found still holds.
import type { Plan } from '../../areas/plan.ts';
import { intersect, type Range, RangeList, subtract, totalBytes } from '../../areas/ranges.ts';
import { damaged, type ImageHeader, type ImagePosition } from '../../image/format.ts';
import { ImageReader } from '../../image/reader.ts';
import type { ByteSink } from '../../image/streams.ts';
import { ImageWriter } from '../../image/writer.ts';
import type { Target } from '../../proc/target.ts';
import type { Checkpoint } from '../../store/record.ts';
import { boundImageBytes } from '../copy-pages.ts';
import { cannotAddTo, type EarlierImage, type HoldWithPlan, type Observer, type SegmentWriter } from '../engine.ts';
import { pagesOf } from '../pages.ts';
import { readPlan } from '../plan.ts';
import { writeInSegments } from '../write-segments.ts';
import { decodeEngineData } from './engine-data.ts';
import type { Attachment } from './holding/attach.ts';
import { stoppedThread } from './holding/threads.ts';
import { Freeing } from './parking/freeing.ts';
import { type Note, neededPartOf } from './parking/note.ts';
import { getRegisters } from './ptrace.ts';

/** Only pages that the first dump could free, and that its table of areas has room for, are saved or freed. */
function planRest(tid: number, rest: readonly Range[], savedAreas: readonly Range[]): Plan {
  const keep = subtract([[0, Number.MAX_SAFE_INTEGER]], intersect(rest, savedAreas));
  const plan = readPlan(tid, { includeShared: true }, keep);
  const freeNow = new RangeList();
  for (const [start, end] of intersect([...plan.free], rest)) freeNow.add(start, end, false);
  return { ...plan, free: freeNow };
}

export class PtraceHoldAgain implements HoldWithPlan {
  readonly id: string;
  readonly maxImageBytes: number;
  readonly memoryBytes: number;
  private readonly freeing: Freeing;

  static async take(target: Target, attachment: Attachment, image: EarlierImage): Promise<PtraceHoldAgain> {
    const { slot, tid, tids } = attachment;
    const note = slot.read();
    const isParked = note?.phase === 'freeing' && tids.every((one) => slot.holds(getRegisters(one).pc));
    if (!isParked || note.extent !== 'partial') throw cannotAddTo('some of its threads may have run since');
    const from = image.checkpoints.findLast(
      ({ pages, digest, address }) =>
        pages === note.pages && digest === note.digest && address === (note.freedBelow ?? address),
    );
    if (from?.address === undefined) throw cannotAddTo("its record doesn't say where its image ends");
    const reader = await ImageReader.open(image.source, neededPartOf(note));
    const savedAreas: Range[] = [];
    const { engineData, digest } = await reader.readTables(({ start, end, verdict }) => {
      if (verdict.action === 'save') savedAreas.push([start, end]);
    });
    if (digest !== note.tablesDigest) throw damaged('it has been altered');
    const rest = intersect(
      [...decodeEngineData(engineData, reader.header).free],
      [[from.address, Number.POSITIVE_INFINITY]],
    );
    const plan = planRest(tid, rest, savedAreas);
    // A restore may free all of the list below the note's address, so that holds only if this dump leaves none of it.
    const keepsToList = note.freedBelow !== undefined && totalBytes(plan.free) === totalBytes(rest);
    return new PtraceHoldAgain(target, attachment, note, reader.header, keepsToList, from, plan);
  }

  private constructor(
    private readonly target: Target,
    private readonly attachment: Attachment,
    private readonly note: Note,
    private readonly header: ImageHeader,
    private readonly keepsToList: boolean,
    readonly from: Checkpoint,
    readonly plan: Plan,
  ) {
    this.id = note.id;
    this.memoryBytes = plan.saveBytes;
    this.maxImageBytes = boundImageBytes(0, plan.saveBytes);
    this.freeing = new Freeing(target.pid, attachment.tids.map(stoppedThread), attachment.slot.stub, plan.free);
  }

  /** The first dump has saved them. */
  async saveThreads(sink: ByteSink, observer: Observer): Promise<SegmentWriter> {
    const { memory, slot } = this.attachment;
    const free = ({ digest, pages }: ImagePosition, span: Range): Promise<void> => {
      const extent = Number.isFinite(span[1]) ? 'partial' : this.keepsToList ? 'whole' : 'completed';
      slot.write({ ...this.note, digest, pages, extent, freedBelow: this.keepsToList ? span[1] : undefined });
      return this.freeing.run(span);
    };
    const writer = new ImageWriter(sink, this.header, this.from);
    return writeInSegments(pagesOf(this.plan, this.target.pid, memory), writer, observer, free, this.from.address);
  }

  /** `take` has found every thread parked. */
  async park(): Promise<void> {}

  async [Symbol.asyncDispose](): Promise<void> {
    this.attachment[Symbol.dispose]();
  }
}
