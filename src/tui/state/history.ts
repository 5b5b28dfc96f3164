// The History view's zoom and cursor.
import { SPANS_MS, type Timeline } from '../timeline.ts';
import type { ScreenState } from './state.ts';

/** A step of 1 shows more time. */
export function zoomHistory(state: ScreenState, { spanMs }: Timeline, step: 1 | -1): ScreenState {
  const next = step > 0 ? SPANS_MS.find((one) => one > spanMs) : SPANS_MS.findLast((one) => one < spanMs);
  return { ...state, timeline: { ...state.timeline, spanMs: next ?? spanMs } };
}

/** The cursor stays at its time as the graphs move on. Moving it off their left edge zooms out, if there is more. */
export function moveCursor(state: ScreenState, timeline: Timeline, column: number): ScreenState {
  const { startAt, columnMs, columns, cursor } = timeline;
  const isZooming = column < 0 && cursor === 0 && (state.system.machine.history[0]?.at ?? startAt) < startAt;
  const cursorAt = startAt + (Math.max(isZooming ? -1 : 0, Math.min(columns.length - 1, column)) + 0.5) * columnMs;
  const moved = { ...state, timeline: { ...state.timeline, cursorAt } };
  return isZooming ? zoomHistory(moved, timeline, 1) : moved;
}
