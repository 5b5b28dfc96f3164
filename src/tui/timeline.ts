// The history as the columns of a graph, for a zoom and a cursor. All of it is pure.
import { type Moment, mergeMoments } from '../processes/moments.ts';
import { HISTORY_MS, indexAfter } from '../processes/thinning.ts';

const [MINUTE, HOUR] = [60_000, 3_600_000];
/** How much time the graphs can span. */
export const SPANS_MS = [MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 6 * HOUR, HISTORY_MS] as const;

export interface TimelineChoices {
  /** Unless given, the least that holds the history, up to an hour. */
  readonly spanMs?: number;
  /** Unless given, the cursor stays on the oldest column. */
  readonly cursorAt?: number;
}

export interface Timeline {
  readonly spanMs: number;
  readonly columnMs: number;
  /** The oldest first. There are fewer than fit while the history is short. */
  readonly columns: readonly Moment[];
  /** When the first column begins. */
  readonly startAt: number;
  /** The index of the cursor's column. */
  readonly cursor: number;
  /** The last moment before the cursor's column, or else the first of all. */
  readonly since: Moment | undefined;
}

/** The least span that reaches so far back, or else the greatest. */
export function spanFor(ageMs: number): number {
  return SPANS_MS.find((spanMs) => spanMs >= ageMs) ?? HISTORY_MS;
}

/** A column that has no moment of its own lies in the time of the next. */
function columnOf(history: readonly Moment[], from: number, to: number): Moment {
  const first = indexAfter(history, from);
  const moments = history.slice(first, indexAfter(history, to));
  if (moments.length > 0) return moments.reduce(mergeMoments);
  return { ...((history[first] ?? history.at(-1)) as Moment), dumps: 0, restores: 0 };
}

export function timelineOf(history: readonly Moment[], choices: TimelineChoices, width: number): Timeline {
  const [firstAt, now] = [history[0]?.at ?? 0, history.at(-1)?.at ?? 0];
  const spanMs = choices.spanMs ?? spanFor(Math.min(HOUR, now - firstAt));
  // The last column is still filling, so the others make up the span.
  const columnMs = Math.ceil(spanMs / Math.max(1, width - 1));
  // Columns end at multiples of their length, so that a graph moves along without changing its shape.
  const last = Math.ceil(now / columnMs);
  const count = history.length === 0 ? 0 : Math.min(width, last - Math.ceil(firstAt / columnMs) + 1);
  const startAt = (last - count) * columnMs;
  const columns = Array.from({ length: count }, (_, index) =>
    columnOf(history, startAt + index * columnMs, startAt + (index + 1) * columnMs),
  );
  const cursor = Math.max(0, Math.min(count - 1, Math.floor(((choices.cursorAt ?? startAt) - startAt) / columnMs)));
  const since = history[Math.max(0, indexAfter(history, startAt + cursor * columnMs) - 1)];
  return { spanMs, columnMs, columns, startAt, cursor, since };
}
