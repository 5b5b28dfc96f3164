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

function regress(levels: readonly Level[]): { slope: number; fit: number } {
  const mean = (figure: (level: Level) => number): number =>
    levels.reduce((total, level) => total + figure(level), 0) / levels.length;
  const [meanAt, meanBytes] = [mean(({ at }) => at), mean(({ availableBytes }) => availableBytes)];
  const covariance = mean(({ at, availableBytes }) => (at - meanAt) * (availableBytes - meanBytes));
  const slope = covariance / mean(({ at }) => (at - meanAt) ** 2);
  return { slope, fit: (slope * covariance) / mean(({ availableBytes }) => (availableBytes - meanBytes) ** 2) };
}
