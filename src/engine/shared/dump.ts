// Dumping the shared memory of held processes. It goes into one member's image, after that member's own part.

import { type Range, RangeList, totalBytes } from '../../areas/ranges.ts';
import { SAVE } from '../../areas/verdict.ts';
import { Failure } from '../../errors.ts';
import { IMAGE_PAGE_BYTES, type ImageArea, MAX_ENGINE_BYTES, MAX_SHARERS, type Run } from '../../image/format.ts';
import type { ByteSink } from '../../image/streams.ts';
import { HUGE_PAGE_BYTES, PAGE_BYTES, roundUp } from '../../proc/page.ts';
import type { Area } from '../../proc/smaps.ts';
import type { Target } from '../../proc/target.ts';
import { sum } from '../../text/figures.ts';
import {
  type Hold,
  type HoldOptions,
  hasPlan,
  type Observer,
  type SegmentWriter,
  takesSharedMemory,
} from '../engine.ts';
import type { PageSource, Section } from '../pages.ts';
import { boundPartBytes, writeInSegments, writeTables } from '../write-segments.ts';
import { encodeContents, RANGE_BYTES } from './contents.ts';
import { readPageSizes } from './huge-pages.ts';
import { type HeldMember, type SharedPart, sharedPartOf } from './member.ts';
import { type Bounds, type ObjectPlan, planObject, type Sharer } from './object-plan.ts';
import { Payers } from './payers.ts';
import { MIN_SHARED_BYTES, type Stay, type SurveyedObject, surveySharedMemory, unsafe } from './survey.ts';

/** Half of the room for the engine's data, which leaves the rest for the keys. */
const MAX_RANGES = MAX_ENGINE_BYTES / 2 / RANGE_BYTES;
const OBJECT_AREA = { pgoff: 0n, permissions: 'rw-s', fileBacked: true, verdict: SAVE } as const;

export interface HeldProcess {
  readonly target: Target;
  readonly hold: Hold;
}

export class SharedDump {
  readonly sharers: readonly number[];
  readonly pages: PageSource;
  readonly maxPartBytes: number;
  /** What the machine has gained so far. */
  freedBytes = 0;
  private isOut = false;
  /** One for each object, in addresses that stand for its offsets. */
  private readonly areas: ImageArea[] = [];
  private readonly contents: Buffer;

  constructor(
    private readonly plans: readonly ObjectPlan[],
    private readonly members: readonly HeldMember[],
    private readonly surveyAgain: () => SurveyedObject[],
  ) {
    this.sharers = members.map(({ target }) => target.pid);
    const save = new RangeList();
    const sections: Section[] = [];
    for (const { object, save: offsets, keepsZeros } of plans) {
      // The gap keeps a run from crossing into the next object.
      const start = roundUp((this.areas.at(-1)?.end ?? 0) + PAGE_BYTES, HUGE_PAGE_BYTES);
      const end = start + (offsets.at(-1)?.[1] ?? PAGE_BYTES);
      this.areas.push({ ...OBJECT_AREA, start, end, name: object.name });
      const firstRun = save.length;
      for (const [from, to] of offsets) save.add(start + from, start + to, false);
      sections.push({ firstRun, endRun: save.length, keepsZeros });
    }
    this.pages = {
      save,
      saveBytes: totalBytes(save),
      sections,
      listAreas: () => this.areas,
      read: (runs, data) => this.read(runs, data),
      findSwapper(index) {
        const object = plans[index]?.object;
        return object?.areas.some(({ swapBytes }) => swapBytes > 0) ? object.holdings[0]?.pid : undefined;
      },
    };
    this.contents = encodeContents(
      plans.map(({ object }) => object.key),
      save,
    );
    this.maxPartBytes = boundPartBytes(this.pages, this.contents);
  }

  /** In the image of this member. A segment may be freed only once every member is parked. */
  async startPart({ target, hold }: HeldProcess, sink: ByteSink, observer: Observer): Promise<SegmentWriter> {
    const image = { ...target, id: hold.id, sharers: this.sharers };
    const { writer, tablesDigest } = await writeTables(image, this.pages, this.contents, sink);
    return writeInSegments(this.pages, writer, observer, ({ records, digest }, span) => {
      const fingerprint = { tablesDigest, digest, endAddress: span[1] };
      return this.free(
        { ...sharedPartOf(image, true), records: Number.isFinite(span[1]) ? records : undefined, fingerprint },
        span,
      );
    });
  }

  /** Why it must all stay after all, if someone has come by some of it while the images were written. */
  findChange(): Stay | undefined {
    const now = new Map(this.surveyAgain().map((object) => [object.key, object]));
    for (const { object } of this.plans) {
      const again = now.get(object.key);
      if (!again) return unsafe('a process that had it has ended');
      if (again.stay) return again.stay;
      if (again.file?.sizeBytes !== object.file?.sizeBytes || again.file?.modifiedNs !== object.file?.modifiedNs)
        return unsafe('another program has changed it');
    }
    return undefined;
  }

  private async free(sharedPart: SharedPart, [from, to]: Range): Promise<void> {
    // A member that is restored after a crash must find every other that says `isOut`. So all name the image first.
    if (!this.isOut) for (const member of this.members) member.writeSharedPart({ ...sharedPart, isOut: false });
    this.isOut = true;
    for (const member of this.members) member.writeSharedPart(sharedPart);
    for (const [index, { start, end }] of this.areas.entries()) {
      if (end <= from || to <= start) continue;
      const offsets: Range = [Math.max(0, from - start), to < end ? to - start : Number.POSITIVE_INFINITY];
      const bytes = await (this.plans[index] as ObjectPlan).free(offsets);
      this.freedBytes += bytes;
    }
  }

  private async read(runs: readonly Run[], data: Buffer): Promise<void> {
    let at = 0;
    let index = 0;
    for (const { address, pages } of runs) {
      while ((this.areas[index] as ImageArea).end <= address) index++;
      const into = data.subarray(at, at + pages * IMAGE_PAGE_BYTES);
      await (this.plans[index] as ObjectPlan).read(address - (this.areas[index] as ImageArea).start, into);
      at += into.length;
    }
  }
}

export interface SharedPlan {
  readonly dump?: SharedDump;
  /** Each with its `stay`. */
  readonly staying: readonly SurveyedObject[];
}

const TOO_MUCH = unsafe('it is more than an image can describe');

async function tryObject(
  object: SurveyedObject,
  holds: ReadonlyMap<number, Hold>,
  bounds: Bounds & { readonly maxRanges: number },
): Promise<ObjectPlan | Stay> {
  const sharers: Sharer[] = [];
  for (const holding of object.holdings) {
    const hold = holds.get(holding.pid);
    if (hold?.from)
      return unsafe('it can go only with the first dump of a process', 'Restore them, and dump them whole.');
    if (!hold || !takesSharedMemory(hold))
      return unsafe(`the module holds ${holding.pid}, and only the ptrace engine takes shared memory`);
    if (hold.member.mayPin) return unsafe(`${holding.pid} has a ring or a device that may be using it`);
    sharers.push({ holding, member: hold.member });
  }
  try {
    const plan = await planObject(object, sharers as [Sharer, ...Sharer[]], bounds);
    if (plan.save.length > bounds.maxRanges) return TOO_MUCH;
    const isInReach = object.file || plan.save.length > 0;
    return isInReach
      ? plan
      : unsafe('it could not be put back through every process that has it', 'Run dumptop as root.');
  } catch (error) {
    if (error instanceof Failure && error.kind === 'refused') return unsafe(error.message, 'Run dumptop as root.');
    throw error;
  }
}

/** `held` are all the processes of one dump, none of them parked yet. */
export async function planSharedDump(held: readonly HeldProcess[], { includeNamed }: HoldOptions): Promise<SharedPlan> {
  const holds = new Map(held.map(({ target, hold }) => [target.pid, hold]));
  const pids = [...holds.keys()];
  const areasOf = (pid: number): Area[] | undefined => {
    const hold = holds.get(pid);
    return hold && hasPlan(hold) ? hold.plan.areas.map(({ area }) => area) : undefined;
  };
  const plans: ObjectPlan[] = [];
  const staying: SurveyedObject[] = [];
  const sharers = new Set<number>();
  const pageBytesOf = readPageSizes();
  const payers = new Payers();
  let spanBytes = 0;
  let maxRanges = MAX_RANGES;
  for (const object of surveySharedMemory(pids, { includeNamed, areasOf })) {
    const newcomers = object.holdings.filter(({ pid }) => !sharers.has(pid));
    const isTooMuch = sharers.size + newcomers.length > MAX_SHARERS || spanBytes > Number.MAX_SAFE_INTEGER / 4;
    const planned =
      object.stay ??
      (isTooMuch
        ? TOO_MUCH
        : await tryObject(object, holds, {
            pageBytes: pageBytesOf(object),
            takesUnmapped: payers.mayDumptopPay(object),
            maxRanges,
          }));
    if ('reason' in planned) {
      staying.push({ ...object, stay: planned });
    } else if (planned.save.length > 0 || (object.bytes > 0 && !planned.keepsZeros)) {
      plans.push(planned);
      maxRanges -= planned.save.length;
      spanBytes += planned.save.at(-1)?.[1] ?? 0;
      for (const { pid } of newcomers) sharers.add(pid);
    }
  }
  const bytes = sum(plans, ({ object, save }) => Math.max(object.bytes, totalBytes(save)));
  if (bytes < MIN_SHARED_BYTES) return { staying };
  const members = held.flatMap(({ target, hold }) =>
    sharers.has(target.pid) && takesSharedMemory(hold) ? hold.member : [],
  );
  return { staying, dump: new SharedDump(plans, members, () => surveySharedMemory(pids, { includeNamed })) };
}
