const MIN_SPAN_MS = 6000;
const MIN_SAMPLES = 5;
const HORIZON_MS = 1_800_000;
/** A fall says nothing of a time that is more than this many times as far off as it has lasted. Most rises are brief. */
const MAX_REACH = 5;
const WINDOW_MS = HORIZON_MS / MAX_REACH;
/** The share of the variance that a straight line must explain. One large allocation explains at most 0.77. */
const MIN_FIT = 0.85;

export interface Level {
  readonly at: number;
  readonly availableBytes: number;
}

/** Milliseconds until no memory is available, if it has been falling steadily enough to say so. */
export function forecast(levels: readonly Level[]): number | undefined {
  const last = levels.at(-1);
  const recent = levels.filter(({ at }) => at >= (last?.at ?? 0) - WINDOW_MS);
  let best: { fit: number; leftMs?: number } = { fit: MIN_FIT };
  // A leak that began lately shows only in the later part.
  for (let part = recent; last && part.length >= MIN_SAMPLES; part = part.slice(Math.ceil(part.length / 2))) {
    const spanMs = last.at - (part[0]?.at ?? 0);
    if (spanMs < MIN_SPAN_MS) break;
    const { slope, fit } = regress(part);
    const leftMs = last.availableBytes / -slope;
    if (slope < 0 && fit > best.fit && leftMs <= MAX_REACH * spanMs && isStillFalling(part, slope))
      best = { fit, leftMs };
  }
  return best.leftMs;
}

function isStillFalling(levels: readonly Level[], slope: number): boolean {
  return regress(levels.slice(-Math.max(3, Math.floor(levels.length / 4)))).slope < slope / 4;
}

/** In one pass, since it runs at every refresh. The figures are taken from the first, so that their squares stay small. */
function regress(levels: readonly Level[]): { slope: number; fit: number } {
  const { length: count, 0: first } = levels;
  let [xs, ys, xxs, xys, yys] = [0, 0, 0, 0, 0];
  for (const { at, availableBytes } of levels) {
    const x = at - (first?.at ?? 0);
    const y = availableBytes - (first?.availableBytes ?? 0);
    xs += x;
    ys += y;
    xxs += x * x;
    xys += x * y;
    yys += y * y;
  }
  const covariance = xys - (xs * ys) / count;
  const slope = covariance / (xxs - (xs * xs) / count);
  return { slope, fit: (slope * covariance) / (yys - (ys * ys) / count) };
}
