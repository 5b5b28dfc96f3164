// What a dump would give the machine, for its dialog.
import { useEffect, useState } from 'react';
import { addUpGain, type Gain, isLittleGain, sharedMemoryOf } from '../../src/operations/reports/gain.ts';
import { sum } from '../../src/text/figures.ts';
import { addsToImages } from '../../src/tui/amount.ts';
import { openDialog } from '../../src/tui/state/dialog.ts';
import type { DumpChoices, Member } from '../../src/tui/state/state.ts';
import { useDispatch, useOperations } from './use-screen.ts';

export interface GainReading {
  /** Undefined if the processes could not be read. */
  readonly gain?: Gain;
  /** The part of the gain that is shared memory. */
  readonly sharedBytes?: number;
  /** Why the dump can't take what they have on a GPU. */
  readonly gpuRefusal?: string;
}

/** The maps tell what a first dump would do. What is left after that, the table knows. */
const UNREAD: GainReading = {};

/** Undefined until the processes have been read with the present choices. */
export function useGain({ members, includeShared, includeNamed }: DumpChoices): GainReading | undefined {
  const { readSummaries } = useOperations();
  const [last, setLast] = useState<GainReading & Pick<DumpChoices, 'includeShared' | 'includeNamed'>>();
  const isAdding = addsToImages({ members });
  useEffect(() => {
    if (isAdding) return undefined;
    const closing = new AbortController();
    const pids = members.map(({ pid }) => pid);
    const skipGpu = !members.some(({ gpuUse }) => gpuUse?.cudaBytes);
    void readSummaries(pids, { includeShared, includeNamed, skipGpu }, closing.signal).then((summaries) => {
      const gain = summaries && addUpGain(summaries, includeShared);
      const sharedBytes = sum(sharedMemoryOf(summaries ?? []), ({ bytes, reason }) => (reason === null ? bytes : 0));
      const gpuRefusal = summaries?.find((summary) => summary.gpuRefusal)?.gpuRefusal ?? undefined;
      if (!closing.signal.aborted) setLast({ gain, sharedBytes, gpuRefusal, includeShared, includeNamed });
    });
    return () => closing.abort();
  }, [members, isAdding, includeShared, includeNamed, readSummaries]);
  if (isAdding) return UNREAD;
  return last?.includeShared === includeShared && last?.includeNamed === includeNamed ? last : undefined;
}

/** As far as the table knows. Without a rollup, all of a process's pages may be a relative's too. */
function mayGainLittle(members: readonly Member[]): boolean {
  const sureBytes = sum(members, ({ rollup, freeableBytes }) => (rollup ? freeableBytes : 0));
  return isLittleGain(sureBytes, sum(members, ({ rssBytes }) => rssBytes) - sureBytes);
}

/** `confirm` dumps, or asks again if little would be gained. It waits for the reading only where that is in doubt. */
export function useConfirmation(
  choices: DumpChoices,
  reading: GainReading | undefined,
): { readonly isWaiting: boolean; confirm(): void } {
  const dispatch = useDispatch();
  const { dump } = useOperations();
  const [confirmed, setConfirmed] = useState<DumpChoices>();
  // A change of the choices takes the answer back.
  const isWaiting = confirmed === choices;
  const goOn = (): void => {
    setConfirmed(undefined);
    if (reading?.gain?.isLittle) dispatch(openDialog, { kind: 'little-gain', choices, gain: reading.gain });
    else void dump(choices);
  };
  useEffect(() => {
    if (isWaiting && reading) goOn();
  });
  return { isWaiting, confirm: () => (reading || !mayGainLittle(choices.members) ? goOn() : setConfirmed(choices)) };
}
