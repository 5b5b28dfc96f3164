// What `dumptop maps --json` prints, and the screen's way to get it.
import type { AreaKind } from '../areas/kind.ts';
import type { SkipReason, Verdict } from '../areas/verdict.ts';
import { runDumptop } from './child.ts';

export interface Outcome {
  readonly rssBytes: number;
  readonly swapBytes: number;
  readonly writtenBytes: number;
  readonly freedBytes: number;
  readonly staysBytes: number;
}

export interface MapsSummary extends Outcome {
  readonly pid: number;
  readonly name: string;
  readonly dumped: boolean;
  readonly areaCount: number;
}

export interface MapsArea extends Outcome {
  readonly start: string;
  readonly end: string;
  readonly sizeBytes: number;
  readonly permissions: string;
  readonly name: string;
  readonly kind: AreaKind;
  readonly verdict: Verdict['action'];
  readonly reason: SkipReason | null;
}

export interface Survey {
  readonly summary?: MapsSummary;
  readonly areas: readonly MapsArea[];
  readonly complaint: string;
}

export function verdictOf({ verdict, reason }: Pick<MapsArea, 'verdict' | 'reason'>): Verdict {
  return verdict === 'skip' ? { action: verdict, reason: reason ?? 'unknown-flag' } : { action: verdict };
}

export function addUp(parts: readonly Outcome[]): Outcome {
  const total = { rssBytes: 0, swapBytes: 0, writtenBytes: 0, freedBytes: 0, staysBytes: 0 };
  for (const part of parts) {
    total.rssBytes += part.rssBytes;
    total.swapBytes += part.swapBytes;
    total.writtenBytes += part.writtenBytes;
    total.freedBytes += part.freedBytes;
    total.staysBytes += part.staysBytes;
  }
  return total;
}

/** The JSON has the totals on its first line and then an area a line, so 60,000 are parsed between keys. */
export async function survey(pid: number, flags: readonly string[], signal: AbortSignal): Promise<Survey> {
  const areas: MapsArea[] = [];
  let summary: MapsSummary | undefined;
  const onOutput = (line: string): void => {
    try {
      if (summary) areas.push(JSON.parse(line.replace(/,$/, '')));
      else summary = JSON.parse(line.endsWith('[') ? `${line}]}` : line);
    } catch {
      // The closing brackets, or a line that the command's end cut short.
    }
  };
  const { isOk, complaint } = await runDumptop(['maps', '--json', ...flags, String(pid)], { signal, onOutput });
  return isOk ? { summary, areas, complaint } : { areas: [], complaint };
}
