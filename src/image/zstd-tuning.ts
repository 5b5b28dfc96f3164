// Which of two zstd settings suits the memory that is going by.

/** Values of ZSTD_cParameter. 0 leaves one to the default level, 3. */
export const PARAMETERS = { hashLog: 102, chainLog: 103, minMatch: 105 } as const;
export type Setting = Readonly<Record<keyof typeof PARAMETERS, number>>;

/** Level 3 as it is, for text, code and whatever else repeats from afar. */
export const FAR: Setting = { hashLog: 0, chainLog: 0, minMatch: 0 };
/**
 * In a heap of like objects the best match is the object just before. Tables that remember only the last few KiB find
 * it, and fit the CPU's first cache: such a heap comes out smaller, in about half the time.
 */
export const NEAR: Setting = { hashLog: 10, chainLog: 10, minMatch: 6 };

/** A smaller frame says little about repeats from afar. */
const TRIAL_BYTES = 2 ** 20;
const FRAMES_BETWEEN_TRIALS = { least: 4, most: 64 } as const;
/** A frame that shrinks this many times more or less than at the last trial holds another kind of data. */
const CHANGE = 1.3;
/** What FAR must save to be worth its time. */
const WORTHWHILE = 0.99;

/** Now and then has a frame compressed both ways, and keeps to the winner. */
export class Tuning {
  private setting = FAR;
  private framesSinceTrial = FRAMES_BETWEEN_TRIALS.least - 1;
  private trialRatio = 0;
  private hasChanged = true;

  /** The settings to compress the next frame with. */
  next(bytes: number): readonly Setting[] {
    const { least, most } = FRAMES_BETWEEN_TRIALS;
    if (bytes < TRIAL_BYTES || this.framesSinceTrial++ < (this.hasChanged ? least : most)) return [this.setting];
    this.framesSinceTrial = 0;
    return [NEAR, FAR];
  }

  /** Takes what each of those settings made of the frame, and returns the place of the one to keep. */
  judge(bytes: number, [length = 0, farLength]: readonly number[]): number {
    if (farLength === undefined) {
      const change = length / bytes / this.trialRatio;
      if (bytes >= TRIAL_BYTES) this.hasChanged = change > CHANGE || change < 1 / CHANGE;
      return 0;
    }
    const isFar = farLength < WORTHWHILE * length;
    this.setting = isFar ? FAR : NEAR;
    this.trialRatio = (isFar ? farLength : length) / bytes;
    this.hasChanged = false;
    return isFar ? 1 : 0;
  }
}
