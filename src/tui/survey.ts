// The screen's way to get what `dumptop maps --json` prints.
import type { MapsArea, MapsSummary } from '../operations/maps-report.ts';
import { runDumptop } from './child.ts';

export interface Survey {
  readonly summary?: MapsSummary;
  readonly areas: readonly MapsArea[];
  readonly complaint: string;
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
